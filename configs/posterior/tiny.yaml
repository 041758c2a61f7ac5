# Seconds on a CPU: checks that everything runs. tiny-elbo.yaml does so for the other objective.
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: remix
      backbone: stft
      stacks: 1
      layers: 2
      width: 8
      windows: [512, 256]
      hop: 128
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {sources: [saw, square], crop_length: 1024, batch_size: 2, steps_per_epoch: 10, validation_items: 5, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5}
