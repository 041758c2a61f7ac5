# Seconds on a CPU, after: fit --config flow/tiny
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: elbo
      stacks: 1
      layers: 3
      width: 8
      squeeze: 2
    priors: [runs/flow-tiny]
    elbo: {noise_level: 0.2, mixture_noise: 0.1, start_factor: 2, anneal_steps: 10, kl_warmup_steps: 4}
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
    scoring: {nmf_seconds: 2}
data:
  class_path: datamodules.ToyData
  init_args: {crop_length: 256, batch_size: 2, steps_per_epoch: 10, validation_items: 5, test_items: 3, test_length: 1024}
trainer: {max_steps: 20, log_every_n_steps: 5}
