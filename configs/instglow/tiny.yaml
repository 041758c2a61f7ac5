# Seconds on a CPU: checks that everything runs. One grouped model of saw and square.
model:
  class_path: lightning_modules.InstGlowModule
  init_args:
    network: {window: 64, hop: 16, flows: 2, layers: 2, width: 8, kernel: 3, dither: 0.01, layout: frames}
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
data:
  class_path: datamodules.ToyData
  init_args: {sources: [saw, square], crop_length: 512, batch_size: 4, steps_per_epoch: 10, validation_items: 5, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5, gradient_clip_val: 1.0}
