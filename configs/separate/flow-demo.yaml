# The demo's separation, after flow/demo for saw and for square.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/flow-demo-saw, runs/flow-demo-square]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        steps: 150
        rate: 0.8
        max_noise_level: 2.0
    scoring: {nmf_seconds: 60}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 8, test_length: 7350}
