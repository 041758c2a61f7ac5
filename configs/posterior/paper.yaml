# Frank (2020): a WaveNet encoder for each source, trained by the ELBO under flow/paper. For a GPU.
# The thesis gives no schedule or mixture deviation for it; the schedule is that of its priors.
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network: {objective: elbo, backbone: wavenet, stacks: 3, layers: 11, width: 128, activation: relu}
    priors: [runs/flow-paper]
    elbo: {mixture_noise: 0.05, kl_warmup_steps: 10000}
    optimization: {lr: 1.0e-4, schedule: staircase, stairs: 5, stair_factor: 0.6}
data:
  class_path: datamodules.ToyData
  init_args: {crop_length: 16384, batch_size: 2, test_length: 16384, num_workers: 2}
trainer: {max_steps: 150000, gradient_clip_val: 30, gradient_clip_algorithm: value}
