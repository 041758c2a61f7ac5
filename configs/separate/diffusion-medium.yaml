# After diffusion/medium for each source, with the solver settings that those models ask for.
# Pass --data.test_root, and --data.root for the baselines.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/diffusion-medium-speech, runs/diffusion-medium-piano]
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
