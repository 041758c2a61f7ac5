# The bundled band model. scripts/prepare_solos.py makes its data.
fast_math: true
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: remix
      backbone: stft
      stacks: 2
      layers: 5
      width: 96
      windows: [8192, 2048]
      hop: 1024
      wide: true
    remix: {per_source: true, treble_weight: 0.15}
    optimization: {optimizer: muon, lr: 3.0e-3, warmup_steps: 100, beta2: 0.99, weight_decay: 0.05}
data:
  class_path: datamodules.FolderData
  init_args:
    sources: [drums, bass, vocals, other]
    sample_rate: 32000
    crop_length: 96000
    batch_size: 3
    steps_per_epoch: 500
    validation_items: 48
    augmentation: {gain_db: 5, speed: 0.12, equaliser_db: 2.5, pause: 0.1, absent: 0.06}
trainer: {max_steps: 6000, gradient_clip_val: 5.0}
