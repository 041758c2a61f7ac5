# Frank (2020), table 1, MUSDB18 (--data.root): four priors as the groups of one model. For a GPU.
extends: flow/paper
model:
  init_args:
    network: {blocks: 8, width: 48}
data:
  class_path: datamodules.MusdbData
  init_args: {sample_rate: 14700, batch_size: 2, test_items: 200}
