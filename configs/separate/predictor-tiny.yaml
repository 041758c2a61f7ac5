# Seconds on a CPU, after: fit --config predictor/tiny, with --data.source saw and with square
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/predictor-tiny-saw, runs/predictor-tiny-square]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args: {steps: 10}
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 3, test_length: 1024}
