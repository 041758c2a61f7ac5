# Saw + square with the paper's Gaussian likelihood, which relies on linear codes. The priors are
# transformer/small over the tokens of lqvae/small-ablation.
extends: separate/lqvae-small
model:
  init_args:
    models: [runs/lqvae-ablation-1-saw, runs/lqvae-ablation-1-square]
    solver:
      init_args: {likelihood: gaussian}
