# The bundled speech-background model. scripts/prepare_solos.py makes its data.
fast_math: true
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network: {objective: remix, backbone: stft, stacks: 2, layers: 5, width: 64, windows: [4096, 1536], hop: 768}
    remix: {treble_weight: 0.15}
    optimization: {optimizer: muon, lr: 4.0e-3, warmup_steps: 100, beta2: 0.99, weight_decay: 0.05}
data:
  class_path: datamodules.FolderData
  init_args:
    sources: [speech, background]
    sample_rate: 32000
    crop_length: 80000
    batch_size: 4
    steps_per_epoch: 500
    validation_items: 96
    augmentation: {gain_db: 4, speed: 0.12, equaliser_db: 3, pause: 0.08, absent: 0.02}
trainer: {max_steps: 6000, gradient_clip_val: 5.0}
