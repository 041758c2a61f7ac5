# A noise-conditioned prior for one ToyData source (--data.source), in minutes on one CPU core.
# The resonator and the denoising loss let it hold on to one pitch in heavy noise, which is what
# separating four sources takes.
model:
  class_path: lightning_modules.FlowModule
  init_args:
    network:
      blocks: 6
      flows: 2
      layers: 2
      width: 16
      dilation_base: 3
      first_squeeze: 4
      factor_every: 1
      resonator: true
      noise_level: 0.1
      max_noise_level: 5.0
    denoising_weight: 1.0
    optimization: {lr: 1.0e-2, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.ToyData
  init_args:
    source: saw
    crop_length: 1024
    batch_size: 4
    test_items: 8
    test_length: 2048
    # Separation normalises the mixture's level, which moves each source's by about this much.
    augmentation: {gain_db: 0.7}
trainer: {max_steps: 2500, gradient_clip_val: 1.0}
