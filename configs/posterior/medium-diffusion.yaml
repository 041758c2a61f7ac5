# The ELBO's encoder on recordings, from their mixtures alone. Needs diffusion/medium for each source.
fast_math: true
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: elbo
      backbone: stft
      stacks: 1
      layers: 4
      width: 48
      windows: [4096, 1024]
      hop: 512
    priors: [runs/diffusion-medium-vocals, runs/diffusion-medium-accompaniment]
    optimization: {optimizer: muon, lr: 4.0e-3, warmup_steps: 20, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 32768
    batch_size: 3
    steps_per_epoch: 250
    validation_items: 24
    level_db: -26
    augmentation: {gain_db: 3, speed: 0.25, equaliser_db: 3}
trainer: {max_steps: 500, gradient_clip_val: 1.0}
