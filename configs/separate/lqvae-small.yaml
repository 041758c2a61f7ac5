# Saw + square, after lqvae/small and transformer/small for each source.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-small-saw, runs/transformer-small-square]
    solver:
      class_path: priorsep.solvers.LatentBayes
      init_args: {search: beam, likelihood: counted, candidates: 16, select: rejection, output: decoded}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 24, test_length: 2048}
