# The demo's prior for one ToyData source (--data.source): about a minute on a CPU.
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network:
      blocks: 3
      flows: 2
      layers: 3
      width: 24
      dilation_base: 3
      first_squeeze: 4
      factor_every: 1
      noise_level: 0.05
      max_noise_level: 3.0
    optimization: {lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.ToyData
  init_args:
    source: saw
    sources: [saw, square]
    crop_length: 1024
    batch_size: 8
    steps_per_epoch: 1200
    test_items: 4
    test_length: 2048
    augmentation: {gain_db: 0.7}
trainer: {max_steps: 1200, gradient_clip_val: 1.0}
