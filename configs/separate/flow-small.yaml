# Saw + square, after flow/small for each.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/flow-small-saw, runs/flow-small-square]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        steps: 150
        rate: 0.8
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 24, test_length: 2048}
