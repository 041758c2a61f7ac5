# Seconds on a CPU: checks that everything runs.
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network:
      channels: 16
      overlap: 2
      context: 3
      width: 16
      layers: 2
      output: mixture
      magnitudes: true
      min_noise_db: -30
      max_noise_db: 6
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
data:
  class_path: datamodules.ToyData
  init_args: {source: saw, sources: [saw, square], crop_length: 256, pieces: 4, batch_size: 4, steps_per_epoch: 10, validation_items: 5, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5, gradient_clip_val: 1.0}
