# The bundled speech-piano model. Pass --data.test_root, and --data.root for NMF.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [speech-piano]
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 16000, level_db: -26}
