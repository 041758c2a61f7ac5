# Mancusi et al. (2021), table 1: three-second chunks of Slakh2100 (--data.root), with rejection.
# The paper's "best" is the row of the best candidate, an oracle.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-paper-drums, runs/transformer-paper-bass]
    solver:
      class_path: priorsep.solvers.LatentBayes
      init_args: {search: sample, likelihood: gaussian, sigma: 0.4, candidates: 64, select: rejection, alpha: 0, output: decoded}
    scoring: {baselines: [mixture, nmf, irm, oracles], museval_window: 3}
data:
  class_path: datamodules.SlakhData
  init_args: {sample_rate: 22050, test_length: 66150, test_items: 450}
