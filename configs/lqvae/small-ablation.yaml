# A codec on which --model.linearisation 0 makes a difference: its encoder has several stages and
# does not start affine. Score both with separate/lqvae-small-ablation.
extends: lqvae/small
model:
  init_args:
    network: {strides: [4, 2, 2], blocks: 1, identity_start: false}
