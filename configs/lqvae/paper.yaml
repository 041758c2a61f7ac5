# Mancusi et al. (2021): the codec, on Slakh2100 (--data.root). For a GPU.
# The paper's equations have a codebook loss; its program, followed here, has moving averages,
# the spectral and L∞ losses, and the latent means. The paper gives no batch size or length of training.
# For the counted likelihood, which the paper does not have, raise network.counted to 8388608.
model:
  class_path: lightning_modules.LqvaeModule
  init_args:
    network: {strides: [2, 2, 2, 2, 2, 2], blocks: 4, width: 32, dimension: 64, codes: 2048, codebook: ema, decay: 0.99, identity_start: false, normalise: false, counted: 1}
    commitment: 1.0
    linearisation: 1.0
    spectral: 1.0
    peak: 0.02
    latent_means: true
    mixtures: false # As in the paper's figure 2, only the solos are reconstructed.
    optimization: {lr: 3.0e-4, schedule: constant}
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.SlakhData
  init_args: {sources: [bass, drums, guitar], sample_rate: 22050, crop_length: 65536, batch_size: 8, test_length: 65536, test_items: 450, num_workers: 4}
trainer: {max_steps: 300000, gradient_clip_val: 1.0}
