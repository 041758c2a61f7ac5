# A diffusion prior of one source (--data.source) in a folder (--data.root), in minutes on one CPU core.
extends: diffusion/medium
model:
  init_args:
    network: {layers: 3, width: 48}
    optimization: {lr: 7.0e-3}
data:
  init_args: {steps_per_epoch: 500, validation_items: 16}
trainer: {max_steps: 1500}
