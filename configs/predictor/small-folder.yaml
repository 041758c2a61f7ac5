# A predictor of one source (--data.source) in a folder (--data.root), in minutes on one CPU core.
fast_math: true
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network: {channels: 256, overlap: 2, context: 2, width: 192, layers: 2, output: mixture, components: 2, magnitudes: true, min_noise_db: -56, max_noise_db: -11}
    optimization: {lr: 2.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 16384
    batch_size: 12
    steps_per_epoch: 500
    level_db: -26
    test_items: 8
    test_length: 64000
    augmentation: {gain_db: 4, speed: 0.08, equaliser_db: 3}
trainer: {max_steps: 1500, gradient_clip_val: 1.0}
