# A prior of one source (--data.source) in a folder (--data.root), in minutes on one CPU core.
# It learns the stems' own levels. For unrelated solos, add --data.level_db -26.
model:
  class_path: lightning_modules.InstGlowModule
  init_args:
    network: {window: 2048, hop: 512, exponent: 0.5, dither: 1.0e-3, flows: 4, layers: 2, width: 64, kernel: 3, dropout: 0, weight_norm: false, layout: frames}
    optimization: {lr: 2.0e-3, warmup_steps: 50, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 16384
    batch_size: 8
    steps_per_epoch: 500
    test_items: 16
    test_length: 64000
    # More than this broadens the priors, and they separate worse.
    augmentation: {gain_db: 3, speed: 0.1}
trainer: {max_steps: 1500, gradient_clip_val: 4.0}
