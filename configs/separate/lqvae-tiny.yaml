# Seconds on a CPU, after: fit --config transformer/tiny, with --data.source saw and with square
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-tiny-saw, runs/transformer-tiny-square]
    solver:
      class_path: priorsep.solvers.LatentBayes
      init_args: {candidates: 4}
    scoring: {nmf_seconds: 2, baselines: [mixture, filter, nmf, irm, oracles]}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 3, test_length: 1024}
