# Seconds on a CPU, after: fit --config flow/tiny
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/flow-tiny]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        steps: 10
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 3, test_length: 1024}
