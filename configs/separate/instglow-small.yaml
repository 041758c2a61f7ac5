# After instglow/small for each source. Pass --data.root, and perhaps --data.test_root.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/instglow-small-bass, runs/instglow-small-drums]
    solver:
      class_path: priorsep.solvers.LatentSearch
      init_args: {steps: 100, lr: 0.01, mask_power: 2}
    scoring: {mask_power: 2}
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26, test_items: 24, test_length: 64000}
