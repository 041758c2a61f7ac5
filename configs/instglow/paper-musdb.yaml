# Zhu et al. (2022), on MUSDB18 (--data.root). Run it for vocals, bass, drums and other (--data.source).
# An epoch is about one pass over a MUSDB18 stem's five-second segments. For a GPU.
model:
  class_path: lightning_modules.InstGlowModule
  init_args:
    network: {window: 1024, hop: 256, exponent: 1.0, flows: 12, layers: 4, width: 128, kernel: 5, dropout: 0.05, layout: frames}
    optimization: {lr: 1.0e-4, schedule: staircase, stairs: 1, stair_factor: 0.3, steps: 160000} # The authors' one drop, at step 80,000.
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.MusdbData
  init_args:
    source: vocals
    sample_rate: 22050
    crop_length: 110250
    batch_size: 32
    steps_per_epoch: 125
    test_length: 1323000 # The one-minute pieces of the paper's box plot.
    test_items: 100
    num_workers: 4
trainer: {max_epochs: 1000, gradient_clip_val: 4.0}
