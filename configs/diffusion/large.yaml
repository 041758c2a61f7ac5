# The bundled diffusion priors, which have two such runs of an hour each on one CPU core.
extends: diffusion/medium
model:
  init_args:
    network: {width: 96}
    optimization: {lr: 4.0e-3}
trainer: {max_steps: 12000}
