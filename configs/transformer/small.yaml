# A prior of one ToyData source (--data.source) over the tokens of lqvae/small.
model:
  class_path: lightning_modules.TransformerModule
  init_args:
    network: {context: 128, layers: 2, width: 64, attention: 64, heads: 2, hidden: 128}
    codec: runs/lqvae-small
    token_hours: 0.2
    optimization: {lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.ToyData
  init_args:
    source: saw
    crop_length: 512
    batch_size: 12
    steps_per_epoch: 500
    test_length: 4096
    augmentation: {gain_db: 0.7}
trainer: {max_steps: 1000, gradient_clip_val: 1.0}
