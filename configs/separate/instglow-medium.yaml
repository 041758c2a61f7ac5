# After instglow/medium for each source. Pass --data.test_root, and --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/instglow-medium-drums, runs/instglow-medium-bass, runs/instglow-medium-other, runs/instglow-medium-vocals]
    solver:
      class_path: priorsep.solvers.LatentSearch
      init_args: {steps: 40, lr: 0.03, gamma: 0.01}
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
