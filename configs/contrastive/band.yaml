# One of the bundled drums, bass, vocals and other. It starts from the bundled band model, and needs
# --data.source and, in --model.network.against, the other three. scripts/prepare_solos.py makes its data.
extends: contrastive/small
model:
  init_args:
    init_from: band
    network: {stacks: 2, layers: 5, width: 96, generated_share: 0.1}
    optimization: {lr: 1.5e-3, warmup_steps: 20}
data:
  init_args:
    crop_length: 40000
    steps_per_epoch: 150
    augmentation: {gain_db: 5, speed: 0.12, equaliser_db: 2.5, reverb: 0, pause: 0.1, absent: 0.06}
trainer: {max_steps: 750}
