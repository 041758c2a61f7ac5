# The supervised baseline: random sums of unpaired solos in <root>/<source>/**.
# Pass --data.root, and --data.test_root to test on a folder of aligned stems.
fast_math: true
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: remix
      backbone: stft
      stacks: 2
      layers: 4
      width: 96
      windows: [4096, 1024]
      hop: 512
    optimization: {optimizer: muon, lr: 4.0e-3, warmup_steps: 30, beta2: 0.99, weight_decay: 0.02}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 32000
    batch_size: 3
    steps_per_epoch: 250
    level_db: -26
    augmentation: {gain_db: 6, speed: 0.12, equaliser_db: 4, reverb: 0.3, pause: 0.15}
trainer: {max_steps: 500, gradient_clip_val: 5.0}
