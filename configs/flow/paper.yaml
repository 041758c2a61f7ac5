# Frank (2020), table 1, ToyData: four noiseless priors as the groups of one model. For a GPU.
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network: {blocks: 4, flows: 6, layers: 10, width: 32, activation: relu, weight_norm: true, learned_gaussians: true}
    optimization: {lr: 1.0e-4, schedule: staircase, stairs: 5, stair_factor: 0.6}
    log_determinant: false # As in the thesis's tables. It changes only the test.
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.ToyData
  init_args: {crop_length: 16384, batch_size: 5, test_length: 16384, num_workers: 2}
trainer: {max_steps: 150000, gradient_clip_val: 30, gradient_clip_algorithm: value}
