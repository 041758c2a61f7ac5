# After lqvae/medium and transformer/medium for each source. Pass --data.test_root, and
# --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-medium-drums, runs/transformer-medium-bass]
    solver:
      class_path: priorsep.solvers.LatentBayes
      # A long window averages the candidates' noise out of the mask.
      init_args: {candidates: 32, particles: 32, weight: 8, mask_seconds: 2.0}
    scoring: {mask_power: 2} # As in the solver's mask.
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
