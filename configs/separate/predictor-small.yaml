# Saw + square, after predictor/small for each.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/predictor-small-saw, runs/predictor-small-square]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args: {steps: 150, rate: 0.8, max_noise_level: 2.0}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 24, test_length: 2048}
