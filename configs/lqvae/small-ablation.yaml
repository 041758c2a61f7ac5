# A codec on which --model.linearisation 0 makes a difference. As in the paper, it has a random start and
# a spectral loss, and reconstructs solos only. Muon's large steps take its encoder far from a linear one
# within a minute. Score both with separate/lqvae-small-ablation.
extends: lqvae/small
model:
  init_args:
    network: {strides: [4, 2, 2], dimension: 16, identity_start: false}
    spectral: 1.0
    mixtures: false
    optimization: {optimizer: muon, lr: 1.0e-2}
trainer: {max_steps: 500}
