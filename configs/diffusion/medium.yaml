# A diffusion prior of one source (--data.source) in a folder (--data.root), in under an hour on one
# CPU core. Give all sources the same recipe: their priors then err alike, and the errors cancel.
fast_math: true
model:
  class_path: lightning_modules.DiffusionModule
  init_args:
    network: {stacks: 2, layers: 4, width: 64, windows: [4096, 1024], hop: 512}
    optimization: {optimizer: muon, lr: 5.0e-3, warmup_steps: 50, beta2: 0.99, weight_decay: 0.03}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 32768
    batch_size: 4
    steps_per_epoch: 1000
    validation_items: 48
    level_db: -26
    test_items: 8
    test_length: 65536
    augmentation: {gain_db: 6, speed: 0.15, equaliser_db: 3}
trainer: {max_steps: 7000, gradient_clip_val: 1.0}
