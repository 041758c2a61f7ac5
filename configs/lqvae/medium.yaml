extends: lqvae/small-folder
model:
  init_args:
    network: {strides: [2, 2], blocks: 1, identity_start: false, codes: 512}
data:
  init_args: {sample_rate: 2000, level_db: -26, test_length: 8000}
trainer: {max_steps: 1000}
