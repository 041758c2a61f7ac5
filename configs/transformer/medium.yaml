# A prior of one source (--data.source) in a folder (--data.root) over lqvae/medium's tokens.
extends: transformer/small-folder
fast_math: true
model:
  init_args:
    network: {context: 192, layers: 3, heads: 4}
    codec: runs/lqvae-medium
    token_hours: 2.0
    optimization: {optimizer: muon, lr: 6.0e-3}
data:
  init_args:
    sample_rate: 2000
    crop_length: 768
    level_db: -26
    test_length: 8000
    augmentation: {speed: 0.2}
trainer: {max_steps: 2500}
