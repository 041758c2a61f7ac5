# Seconds on a CPU: checks that everything runs. The conditional Glow of DDS-3.
model:
  class_path: lightning_modules.DdsModule
  init_args:
    network: {kind: glow, window: 128, flows: 2, layers: 2, width: 16}
    dither: 0.01
    search: {steps: 10, components: 2}
    optimization: {lr: 3.0e-3, steps: 20, warmup_steps: 2}
data:
  class_path: datamodules.ToyNotesData
  init_args: {lowest_note: C5, highest_note: G5, sample_rate: 4000, crop_length: 128, batch_size: 4, steps_per_epoch: 10, validation_items: 5, test_items: 3}
trainer: {max_steps: 20, log_every_n_steps: 5, gradient_clip_val: 1.0}
