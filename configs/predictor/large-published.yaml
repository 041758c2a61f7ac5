# The paper's bank, network, noise and loss at half its width, for one source (--data.source) in a
# folder (--data.root). For a GPU.
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network: {width: 512}
    initialisation: kaiming
    optimization: {optimizer: muon, lr: 2.0e-3, warmup_steps: 100, beta2: 0.99, weight_decay: 0.03}
data:
  class_path: datamodules.FolderData
  init_args:
    sample_rate: 16000
    crop_length: 8192
    batch_size: 256
    steps_per_epoch: 2000
    validation_items: 512
    level_db: -26
    augmentation: {gain_db: 3}
trainer: {max_steps: 16000, gradient_clip_val: 1.0}
