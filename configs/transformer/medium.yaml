# A prior of one source (--data.source) in a folder (--data.root) over lqvae/medium's tokens.
extends: transformer/small-folder
model:
  init_args: {codec: runs/lqvae-medium, token_hours: 1.0}
data:
  init_args: {sample_rate: 2000, level_db: -26, test_length: 8000}
trainer: {max_steps: 1000}
