# Frank (2020): fine-tunes flow/paper to one noise level. Give each level its own run folder.
# The thesis uses 0.01, 0.027, 0.077, 0.129 and 0.359 (--model.network.noise_level). For a GPU.
extends: flow/paper
model:
  init_args:
    network: {noise_level: 0.077}
    init_from: runs/flow-paper
trainer: {max_steps: 40000}
