# A prior of one source (--data.source) in a folder (--data.root), for recordings. It models up to
# 4 kHz, which leaves the flow fewer bins to learn; a mask distributes the rest.
extends: instglow/small
model:
  init_args:
    network: {window: 1024, hop: 256}
data:
  init_args:
    sample_rate: 8000
    steps_per_epoch: 1000
    level_db: -26
    test_length: 32000
    augmentation: {speed: 0.25}
trainer: {max_steps: 700}
