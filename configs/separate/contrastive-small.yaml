# The bundled speech and piano, or your own --model.models. Pass --data.root or --data.test_root.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [speech, piano]
    solver:
      class_path: priorsep.solvers.Softmax
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
