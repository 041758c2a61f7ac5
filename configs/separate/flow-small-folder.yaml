# After flow/small-folder for each source. Pass --data.test_root, and --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/flow-small-folder-speech, runs/flow-small-folder-piano]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        steps: 20
        rate: 0.8
        temperature: 0
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
