# The thesis's VAE on recordings, from their mixtures alone. Needs predictor/medium for each source.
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
      windows: [512]
      hop: 128
    priors: [runs/predictor-medium-vocals, runs/predictor-medium-accompaniment]
    elbo: {noise_level: 0.03, mixture_noise: 0.02, start_factor: 4, anneal_steps: 400}
    optimization: {optimizer: muon, lr: 4.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args: {sample_rate: 4000, crop_length: 8192, batch_size: 4, steps_per_epoch: 125, validation_items: 16, level_db: -26}
trainer: {max_steps: 500, gradient_clip_val: 1.0}
