# A noise-conditioned prior of one source (--data.source) in a folder (--data.root), in minutes on
# one CPU core. It models up to 2 kHz. At this size, predictor/small-folder separates far better.
fast_math: true
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network:
      blocks: 6
      flows: 2
      layers: 2
      width: 16
      dilation_base: 3
      first_squeeze: 4
      factor_every: 1
      resonator: true
      noise_level: 0.01
      max_noise_level: 0.4
    denoising_weight: 1.0
    optimization: {lr: 1.0e-2, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 4000
    crop_length: 2048
    batch_size: 4
    steps_per_epoch: 500
    validation_items: 24
    level_db: -26
    test_items: 8
    test_length: 16384
    augmentation: {gain_db: 4, speed: 0.15, equaliser_db: 3}
trainer: {max_steps: 1500, gradient_clip_val: 1.0}
