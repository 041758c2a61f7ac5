# A predictor of one source (--data.source) in a folder (--data.root), in a quarter of an hour on
# one CPU core. It models up to 2 kHz; higher bands reuse the mask of the octave below.
# Give all sources the same bank and network: their priors then err alike, and the errors cancel.
fast_math: true
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network:
      channels: 256
      overlap: 1
      backbone: bands
      output: mixture
      context: 3
      width: 48
      layers: 4
      components: 2
      min_noise_db: -36
      max_noise_db: -2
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
trainer: {max_steps: 2000, gradient_clip_val: 1.0}
