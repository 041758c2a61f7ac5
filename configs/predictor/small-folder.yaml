# A predictor of one source (--data.source) in a folder (--data.root), in minutes on one CPU core.
# Its bank suits sounds that change fast, such as speech. For steady partials, such as a piano's,
# add --model.network.channels 2048 --data.crop_length 65536 --data.batch_size 2.
fast_math: true
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network: {channels: 256, overlap: 1, context: 3, width: 32, layers: 1, local_width: 32, output: mixture, components: 2, magnitudes: true, min_noise_db: -56, max_noise_db: -16}
    optimization: {lr: 5.0e-3, warmup_steps: 30, beta2: 0.99}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 16384
    batch_size: 6
    steps_per_epoch: 500
    validation_items: 24
    level_db: -26
    test_items: 8
    test_length: 64000
    augmentation: {gain_db: 4, speed: 0.08, equaliser_db: 3}
trainer: {max_steps: 1000, gradient_clip_val: 1.0}
