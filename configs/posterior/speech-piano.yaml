# The bundled speech-piano model. `scripts/reproduce posterior --only bundled` prepares its data.
fast_math: true
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: remix
      backbone: stft
      stacks: 3
      layers: 4
      width: 96
      windows: [4096, 1024]
      hop: 512
    optimization: {optimizer: muon, lr: 3.0e-3, warmup_steps: 100, beta2: 0.99, weight_decay: 0.05}
data:
  class_path: datamodules.FolderData
  init_args:
    sources: [speech, piano]
    sample_rate: 16000
    crop_length: 40000
    batch_size: 3
    steps_per_epoch: 500
    level_db: -26
    augmentation: {gain_db: 7, speed: 0.18, equaliser_db: 4, reverb: 0.35, pause: 0.2}
trainer: {max_steps: 6000, gradient_clip_val: 5.0}
