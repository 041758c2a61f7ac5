# After lqvae/medium and transformer/medium for each source. Pass --data.test_root, and
# --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-medium-drums, runs/transformer-medium-bass]
    solver:
      class_path: priorsep.solvers.LatentBayes
      # A group's particles end up alike, so only further groups average the noise out.
      init_args: {candidates: 128, particles: 16, weight: 8, temperature: 1.3, mask_seconds: 0.128}
    scoring: {mask_power: 2} # As in the solver's mask.
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
