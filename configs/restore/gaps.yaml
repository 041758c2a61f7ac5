# Cuts a gap of 20 ms out of each half second of the sum of a test item's sources (--data.root,
# --data.sources), and fills it by untrained shrinkage. --model.models names diffusion priors instead.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: []
    restore: true
    measurement:
      class_path: priorsep.measurements.Gaps
      init_args: {seconds: 0.02}
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000}
