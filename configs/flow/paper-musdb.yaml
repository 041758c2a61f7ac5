# Frank (2020), table 1, MUSDB18 (--data.root): four priors as the groups of one model. For a GPU.
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network: {blocks: 8, flows: 6, layers: 10, width: 48, activation: relu, weight_norm: true}
    optimization: {lr: 1.0e-4, schedule: staircase, stairs: 5, stair_factor: 0.6}
data:
  class_path: datamodules.MusdbData
  init_args: {sample_rate: 14700, crop_length: 16384, batch_size: 2, test_length: 16384, test_items: 200, num_workers: 2}
trainer: {max_steps: 150000, gradient_clip_val: 30, gradient_clip_algorithm: value}
