# After predictor/small-folder for each source. Pass --data.test_root, and --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/predictor-small-folder-speech, runs/predictor-small-folder-piano]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        steps: 40
        rate: 0.8
        min_noise_level: 0.012
        temperature: 0.3
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
