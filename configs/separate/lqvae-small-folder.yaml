# After lqvae/small-folder and transformer/small-folder for each source. Pass --data.root.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/transformer-small-folder-bass, runs/transformer-small-folder-drums]
    solver:
      class_path: priorsep.solvers.LatentBayes
      # A long window averages the candidates' noise out of the mask.
      init_args: {candidates: 32, weight: 8, mask_seconds: 1.0}
    scoring: {mask_power: 2} # As in the solver's mask.
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26, test_items: 24, test_length: 64000}
