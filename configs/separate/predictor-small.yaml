# Saw + square, after predictor/small for each.
extends: separate/flow-small
model:
  init_args:
    models: [runs/predictor-small-saw, runs/predictor-small-square]
    solver:
      init_args:
        max_noise_level: 2.0
