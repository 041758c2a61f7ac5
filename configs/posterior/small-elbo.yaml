# The thesis's VAE, from ToyData mixtures alone. Needs flow/small for saw and for square.
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: elbo
      stacks: 1
      layers: 7
      width: 32
      squeeze: 4
    priors: [runs/flow-small-saw, runs/flow-small-square]
    # Smoothed priors have slopes that lead somewhere; sharp ones hold the encoder where it starts.
    elbo: {noise_level: 0.2, mixture_noise: 0.1, start_factor: 3, anneal_steps: 800}
    optimization: {lr: 4.0e-3, warmup_steps: 30, beta2: 0.99}
    scoring: {nmf_seconds: 60}
data:
  class_path: datamodules.ToyData
  init_args: {crop_length: 1024, batch_size: 4, steps_per_epoch: 500, test_items: 32, test_length: 4096}
trainer: {max_steps: 1000, gradient_clip_val: 1.0}
