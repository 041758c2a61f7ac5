# A noise-conditioned prior of one source (--data.source) in a folder (--data.root), in minutes on
# one CPU core. It runs over the frames of a QMF bank, and models up to 2 kHz.
fast_math: true
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network:
      bank: 256
      blocks: 3
      layers: 3
      width: 48
      noise_level: 0.016
      max_noise_level: 0.8
    denoising_weight: 1.0
    optimization: {optimizer: muon, lr: 6.0e-3, warmup_steps: 30, beta2: 0.99, weight_decay: 0.02}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 4000
    crop_length: 8192
    batch_size: 4
    steps_per_epoch: 1000
    validation_items: 24
    level_db: -26
    test_items: 8
    test_length: 16384
    augmentation: {gain_db: 4, speed: 0.2, equaliser_db: 2}
trainer: {max_steps: 1000, gradient_clip_val: 1.0}
