# Mancusi et al. (2021), tables 1 and 2: three-second chunks of Slakh2100 (--data.root), with rejection.
# As in the authors' program, each song gives three chunks in which both sources sound, the score is
# the mean, and it is also taken against the references as the codec decodes them.
# The paper's "best" is the row of the best candidate, an oracle. For its other two pairs, set
# --model.models.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-paper-drums, runs/transformer-paper-bass]
    solver:
      class_path: priorsep.solvers.LatentBayes
      init_args: {search: sample, likelihood: gaussian, sigma: 0.4, candidates: 64, select: rejection, alpha: 0, other_alphas: [0.5, 1], output: decoded, gain: 0.5}
    scoring: {baselines: [mixture, filter, nmf, irm, oracles], museval_window: 3, museval_mean: true, decoded_references: true}
data:
  class_path: datamodules.SlakhData
  init_args: {sample_rate: 22050, test_length: 66150, test_chunks: 3}
