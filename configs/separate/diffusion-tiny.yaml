# Seconds on a CPU, after: fit --config diffusion/tiny, with --data.source saw and with square
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/diffusion-tiny-saw, runs/diffusion-tiny-square]
    solver: {steps: 6}
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 3, test_length: 1024}
