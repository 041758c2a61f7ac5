# The paper's bank, network and loss for one ToyData source (--data.source), at a quarter of its width,
# in a quarter of an hour on one CPU core. The 90 dB of noise lie around the tones as the paper's do
# around speech.
fast_math: true
model:
  class_path: lightning_modules.PredictorModule
  init_args:
    network: {width: 256, min_noise_db: -70, max_noise_db: 20}
    initialisation: kaiming
    optimization: {optimizer: muon, lr: 2.0e-3, warmup_steps: 50, beta2: 0.99}
data:
  class_path: datamodules.ToyData
  init_args: {source: saw, crop_length: 3072, batch_size: 32, augmentation: {gain_db: 0.7}}
trainer: {max_steps: 14000, gradient_clip_val: 1.0}
