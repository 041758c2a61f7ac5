# A codec for the sources in a folder (--data.root). It models up to 1 kHz, so that a token lasts
# 2 ms and is still exact enough.
extends: lqvae/small-folder
model:
  init_args:
    network: {strides: [2, 2], blocks: 1, identity_start: false}
data:
  init_args: {sample_rate: 2000, level_db: -26, test_length: 8000}
trainer: {max_steps: 1000}
