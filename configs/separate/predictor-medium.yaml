# After predictor/medium for each source, with the solver settings that those models ask for.
# Pass --data.test_root, and --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/predictor-medium-speech, runs/predictor-medium-piano]
    scoring: {mask_power: 2} # As in the solver's mask.
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
