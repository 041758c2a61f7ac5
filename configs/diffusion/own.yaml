# A prior of your own source (--data.source) in a folder (--data.root), in a quarter of an hour on
# one CPU core. It starts from the prior of general sound, and so can hold its source against it.
extends: diffusion/medium
model:
  init_args:
    init_from: rest-diffusion
    network: {width: 96}
    optimization: {lr: 3.0e-3}
trainer: {max_steps: 2500}
