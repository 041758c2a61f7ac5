# Frank (2020): fine-tunes flow/paper to one noise level. Give each level its own run folder.
# The thesis uses 0.01, 0.027, 0.077, 0.129 and 0.359 (--model.network.noise_level). For a GPU.
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network: {blocks: 4, flows: 6, layers: 10, width: 32, activation: relu, weight_norm: true, noise_level: 0.077}
    init_from: runs/flow-paper
    optimization: {lr: 1.0e-4, schedule: staircase, stairs: 5, stair_factor: 0.6}
data:
  class_path: datamodules.ToyData
  init_args: {crop_length: 16384, batch_size: 5, test_length: 16384, num_workers: 2}
trainer: {max_steps: 40000, gradient_clip_val: 30, gradient_clip_algorithm: value}
