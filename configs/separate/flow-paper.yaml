# Frank (2020), algorithm 2, corrected: SGLD under the noiseless priors of flow/paper.
# For annealing, list the flow/paper-noise runs as models and set the schedule to annealed.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/flow-paper]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        schedule: sgld
        steps: 300
        clamp: 1.0 # The steps and the clamp are those of the thesis's program.
        rate: 0.3
        clip: null
        constraint: gaussian
        weights: [0.25, 0.25, 0.25, 0.25]
    exact_sum: false
    scoring: {}
data:
  class_path: datamodules.ToyData
  init_args: {test_length: 16384}
