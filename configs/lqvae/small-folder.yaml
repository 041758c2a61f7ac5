# A codec for the sources in a folder (--data.root), in minutes on one CPU core.
extends: lqvae/small
model:
  init_args:
    network: {codes: 512}
data:
  class_path: datamodules.FolderData
  init_args: {sources: null, sample_rate: 4000, test_items: 32, test_length: 16000, augmentation: {gain_db: 4}}
trainer: {max_steps: 1500}
