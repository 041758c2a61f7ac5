# The size of the bundled diffusion priors.
extends: diffusion/medium
model:
  init_args:
    network: {width: 96}
    optimization: {lr: 4.0e-3}
trainer: {max_steps: 22000}
