# Seconds on a CPU, after: fit --config lqvae/tiny
model:
  class_path: lightning_modules.TransformerModule
  init_args:
    network: {context: 32, layers: 2, width: 16, attention: 16, heads: 2, hidden: 16}
    codec: runs/lqvae-tiny
    token_hours: 0.001
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
data:
  class_path: datamodules.ToyData
  init_args: {source: saw, sources: [saw, square], crop_length: 512, batch_size: 4, steps_per_epoch: 10, validation_items: 5, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5, gradient_clip_val: 1.0}
