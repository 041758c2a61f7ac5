# Seconds on a CPU, after: fit --config predictor/tiny, with --data.source saw and with square
extends: separate/flow-tiny
model:
  init_args:
    models: [runs/predictor-tiny-saw, runs/predictor-tiny-square]
