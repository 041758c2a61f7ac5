# A predictor of one ToyData source (--data.source), in minutes on one CPU core.
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    # Few, wide bands keep an edge inside one frame.
    network:
      channels: 4
      overlap: 1
      context: 16
      width: 96
      layers: 2
      output: mixture
      components: 3
      min_noise_db: -26
      max_noise_db: 10
    optimization: {lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.ToyData
  init_args:
    source: saw
    crop_length: 1024
    batch_size: 8
    test_items: 8
    test_length: 2048
    augmentation: {gain_db: 0.7}
trainer: {max_steps: 1000, gradient_clip_val: 1.0}
