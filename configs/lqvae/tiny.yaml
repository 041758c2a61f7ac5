# Seconds on a CPU: checks that everything runs.
model:
  class_path: lightning_modules.LqvaeModule
  init_args:
    network: {strides: [4, 4], blocks: 1, width: 8, dimension: 4, codes: 32, decay: 0.5, counted: 1000}
    spectral: 0.1
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
data:
  class_path: datamodules.ToyData
  init_args: {sources: [saw, square], crop_length: 512, batch_size: 2, steps_per_epoch: 10, validation_items: 5, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5, gradient_clip_val: 1.0}
