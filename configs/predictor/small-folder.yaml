# A predictor of one source (--data.source) in a folder (--data.root), in minutes on one CPU core.
# It models up to 2 kHz, where the energy is; higher bands reuse the mask of the octave below.
# Its bank suits sounds that change fast, such as speech. For steady partials, such as a piano's,
# add --model.network.channels 1024 --data.crop_length 32768 --data.batch_size 2.
fast_math: true
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network:
      channels: 128
      overlap: 1
      context: 3
      width: 32
      layers: 1
      local_width: 32
      local_layers: 3
      output: mixture
      components: 2
      magnitudes: true
      min_noise_db: -44
      max_noise_db: -8
    optimization: {optimizer: muon, lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 4000
    crop_length: 8192
    batch_size: 6
    steps_per_epoch: 500
    validation_items: 24
    level_db: -26
    test_items: 8
    test_length: 16384
    augmentation: {gain_db: 4, speed: 0.15, equaliser_db: 3, reverb: 0.2}
trainer: {max_steps: 2500, gradient_clip_val: 1.0}
