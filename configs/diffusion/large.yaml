# The size of the bundled diffusion priors. experiments/bundled.yaml trains them in stages.
extends: diffusion/medium
model:
  init_args:
    network: {width: 96}
    optimization: {lr: 4.0e-3}
trainer: {max_steps: 12000}
