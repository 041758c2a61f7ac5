# Villasana et al. (2023): the piano model, on SUPRA (--data.root). For a GPU.
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network: {channels: 64, context: 10, width: 1024, layers: 4, output: logistic, min_noise_db: -90, max_noise_db: 0}
    optimization: {lr: 1.0e-4, schedule: cosine, final_lr: 1.0e-6}
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.SupraData
  init_args:
    sample_rate: 22050
    crop_length: 22080 # One second, in whole frames.
    pieces: 8
    loop: true
    left_channel: true
    batch_size: 64
    steps_per_epoch: 8000
    validation_items: 512
    num_workers: 8
trainer: {max_steps: 1000000}
