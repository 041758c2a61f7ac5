extends: diffusion/large
model:
  init_args:
    network: {shaped_share: 0.75, uneven_share: 0.5, white_skew: 2.0}
