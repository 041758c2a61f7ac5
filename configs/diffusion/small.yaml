# A diffusion prior of one source (--data.source) in a folder (--data.root), in eight minutes on
# one CPU core. It models up to 4 kHz.
extends: diffusion/medium
model:
  init_args:
    network: {layers: 3, width: 48, windows: [2048, 512], hop: 256}
    optimization: {lr: 6.0e-3}
data:
  init_args: {sample_rate: 8000, crop_length: 16384, steps_per_epoch: 500, validation_items: 24}
trainer: {max_steps: 1500}
