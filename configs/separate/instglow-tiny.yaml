# Seconds on a CPU, after: fit --config instglow/tiny
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/instglow-tiny]
    solver:
      class_path: priorsep.solvers.LatentSearch
      init_args: {steps: 5}
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 3, test_length: 1024}
