# A prior of one source (--data.source) in a folder (--data.root) over lqvae/small-folder's tokens.
model:
  class_path: lightning_modules.TransformerModule
  init_args:
    network: {context: 128, layers: 2, width: 64, attention: 64, heads: 2, hidden: 128}
    codec: runs/lqvae-small-folder
    token_hours: 0.7
    optimization: {lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 4000
    crop_length: 512
    batch_size: 12
    steps_per_epoch: 500
    test_items: 32
    test_length: 16000
    augmentation: {gain_db: 4}
trainer: {max_steps: 1500, gradient_clip_val: 1.0}
