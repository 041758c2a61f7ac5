# The paper's bank, network, noise and loss at three eighths of its width, for one source
# (--data.source) in a folder (--data.root), in some three hours on one CPU core.
fast_math: true
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network: {width: 384}
    initialisation: kaiming
    optimization: {optimizer: muon, lr: 1.5e-3, warmup_steps: 100, beta2: 0.99, weight_decay: 0.03}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 4096
    pieces: 4
    batch_size: 32
    steps_per_epoch: 2000
    validation_items: 96
    level_db: -26
    augmentation: {gain_db: 3}
trainer: {max_steps: 48000, gradient_clip_val: 1.0}
