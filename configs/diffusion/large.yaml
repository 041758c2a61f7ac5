# The size of the bundled diffusion priors, and their noise, for any balance and for restoration.
extends: diffusion/medium
model:
  init_args:
    network: {width: 96, shaped_share: 0.75, uneven_share: 0.35, white_skew: 2.0}
    optimization: {lr: 4.0e-3}
trainer: {max_steps: 22000}
