# One prior of ISDM (Mariani et al., 2024) on Slakh2100 (--data.root), for a GPU. Run it for bass,
# drums, guitar and piano (--data.source). The rate, crop, batch and optimiser are that paper's; the
# network and the shaped noise are ours.
model:
  class_path: lightning_modules.DiffusionModule
  init_args:
    network: {stacks: 4, layers: 6, width: 256, windows: [4096, 1024], hop: 512, min_noise_db: -55, max_noise_db: 30}
    optimization: {lr: 1.0e-4, schedule: constant, beta2: 0.99}
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.SlakhData
  init_args: {source: bass, sample_rate: 22050, crop_length: 262144, batch_size: 2, test_length: 88200, test_items: 100, num_workers: 4}
trainer: {max_steps: 300000, accumulate_grad_batches: 8, gradient_clip_val: 1.0}
