# A noise-conditioned prior for one ToyData source (--data.source), in minutes on one CPU core.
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
      noise_level: 0.03
      max_noise_level: 3.0
    optimization: {lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.ToyData
  init_args:
    source: saw
    crop_length: 1024
    batch_size: 8
    test_items: 16
    test_length: 4096
    # Separation normalises the mixture's level, which moves each source's by about this much.
    augmentation: {gain_db: 1.0}
trainer: {max_steps: 6000, gradient_clip_val: 1.0}
