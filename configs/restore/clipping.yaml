# Clips the sum of each test item's sources (--data.root, --data.sources) to an SDR of 5 dB, and
# repairs it by untrained shrinkage. --model.models names diffusion priors instead.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: []
    restore: true
    measurement:
      class_path: priorsep.measurements.Clipping
      init_args: {sdr_db: 5}
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000}
