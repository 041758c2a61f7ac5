# Seconds on a CPU: checks that everything runs. One grouped model of saw and square.
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network:
      blocks: 2
      flows: 2
      layers: 2
      width: 8
      factor_every: 1
      weight_norm: true
      noise_level: 0.05
      max_noise_level: 2.0
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
data:
  class_path: datamodules.ToyData
  init_args: {sources: [saw, square], crop_length: 256, batch_size: 4, steps_per_epoch: 10, validation_items: 10, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5, gradient_clip_val: 1.0}
