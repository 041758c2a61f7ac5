# A prior of one source (--data.source) in a folder (--data.root), in minutes on one CPU core.
model:
  class_path: lightning_modules.InstGlowModule
  init_args:
    network: {window: 1024, hop: 256, exponent: 0.5, dither: 1.0e-3, flows: 4, layers: 2, width: 64, kernel: 3, dropout: 0, weight_norm: false}
    optimization: {lr: 2.0e-3, warmup_steps: 50, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 8192
    batch_size: 12
    steps_per_epoch: 500
    level_db: -26
    test_items: 16
    test_length: 64000
    augmentation: {gain_db: 6, speed: 0.1, equaliser_db: 2}
trainer: {max_steps: 1500, gradient_clip_val: 4.0}
