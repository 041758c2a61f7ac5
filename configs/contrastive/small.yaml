# A model of one source (--data.source) in a folder (--data.root), in ten minutes on one CPU core.
# It combines with the bundled speech and piano, which come from longer runs of this recipe.
fast_math: true
model:
  class_path: lightning_modules.ContrastiveModule
  init_args:
    network: {stacks: 2, layers: 4, width: 64, windows: [4096, 1024], hop: 512}
    optimization: {optimizer: muon, lr: 4.0e-3, warmup_steps: 50, beta2: 0.99, weight_decay: 0.05}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 32000
    batch_size: 3
    steps_per_epoch: 600
    validation_items: 24
    level_db: -26
    augmentation: {gain_db: 7, speed: 0.18, equaliser_db: 4, reverb: 0.35, pause: 0.2}
trainer: {max_steps: 1200, gradient_clip_val: 5.0}
