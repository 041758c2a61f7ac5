# A codec for the sources in a folder (--data.root), in minutes on one CPU core.
model:
  class_path: lightning_modules.LqvaeModule
  init_args:
    network: {strides: [4], blocks: 2, width: 32, dimension: 8, codes: 512, decay: 0.95, counted: 1048576}
    commitment: 0.25
    optimization: {lr: 3.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 4000
    crop_length: 512
    batch_size: 16
    steps_per_epoch: 500
    test_items: 32
    test_length: 16000
    augmentation: {gain_db: 4}
trainer: {max_steps: 1500, gradient_clip_val: 1.0}
