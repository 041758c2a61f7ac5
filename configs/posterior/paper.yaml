# Frank (2020): a WaveNet encoder for each source, trained by the ELBO. For a GPU.
# The thesis gives no settings for this training. Noiseless priors are so sharp that the encoder
# stays where it starts, so these are flow/paper-noise at the thesis's highest level, 0.359.
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network: {objective: elbo, backbone: wavenet, stacks: 3, layers: 11, width: 128, activation: relu}
    priors: [runs/flow-0.359]
    elbo: {mixture_noise: 0.18} # The standard deviation of the mean of four such noises.
    optimization: {lr: 3.0e-4, warmup_steps: 30, beta2: 0.99, schedule: staircase, stairs: 5, stair_factor: 0.6}
split_batch: true
data:
  class_path: datamodules.ToyData
  init_args: {crop_length: 16384, batch_size: 2, test_length: 16384, num_workers: 2}
trainer: {max_steps: 150000, gradient_clip_val: 1.0}
