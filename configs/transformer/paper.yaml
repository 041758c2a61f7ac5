# Mancusi et al. (2021): a prior over lqvae/paper's tokens, on Slakh2100 (--data.root). For GPUs.
# Run it for bass, drums and guitar (--data.source). The paper gives no length of training.
# The authors' batch is 16. One example fills half of a 24 GB GPU, so 16 are accumulated.
model:
  class_path: lightning_modules.TransformerModule
  init_args:
    network: {context: 8192, layers: 48, width: 1024, attention: 256, heads: 1, hidden: 1024}
    codec: runs/lqvae-paper
    token_hours: 240 # Random excerpts; three times what a source has, to cover 95% of it.
    optimization: {lr: 3.0e-4, schedule: constant, warmup_steps: 100, weight_decay: 0.01}
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.SlakhData
  init_args: {source: bass, sample_rate: 22050, crop_length: 524288, batch_size: 1, steps_per_epoch: 4000, test_length: 524288, test_items: 150, num_workers: 2}
trainer: {max_steps: 20000, accumulate_grad_batches: 16, gradient_clip_val: 1.0}
