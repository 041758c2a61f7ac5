# Continues a band model in stereo, on real instrumentals too, and through what a recording meets on
# its way to a listener. scripts/prepare_solos.py makes its data.
extends: posterior/band
model:
  init_args:
    init_from: band
    optimization: {lr: 2.0e-3}
data:
  init_args:
    channels: 2
    sums: {drums+bass+other: 0.25}
    augmentation:
      absent: 0.09
      place: 0.4
      width: 0.08
      doubling: 0.04
      reverb: 0.08
      apart: 0.3
      downmix: 0.35
      small_device: 0.15
      limiting: 0.3
      lossy: 0.05
    steps_per_epoch: 300
    validation_items: 24
trainer: {max_steps: 2100}
