# All four ToyData sources, after flow/small for each.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/flow-small-sine, runs/flow-small-saw, runs/flow-small-square, runs/flow-small-triangle]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args: {steps: 200, rate: 0.8, sum_noise: true, chains: 5}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 16, test_length: 1024}
