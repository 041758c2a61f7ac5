# DDS-3's conditional Glow for C2 to B6, from a folder laid out as MAPS (--data.root).
fast_math: true
model:
  class_path: lightning_modules.DdsModule
  init_args:
    network: {kind: glow, flows: 3, layers: 3, width: 256, rotate: false}
    independence: {adversary_steps: 1}
    dither: 0.02
    optimization: {lr: 1.0e-3, warmup_steps: 50}
    search: {steps: 200, components: 8, latent_lr: 1.0e-3}
data:
  class_path: datamodules.MapsNotesData
  init_args: {batch_size: 4, steps_per_epoch: 250, validation_items: 32}
trainer: {max_steps: 1000, gradient_clip_val: 100.0}
