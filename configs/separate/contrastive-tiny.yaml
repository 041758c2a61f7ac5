# Seconds on a CPU, after: fit --config contrastive/tiny, with --data.source saw and with square
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/contrastive-tiny-saw, runs/contrastive-tiny-square]
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 3, test_length: 1024}
