# The RealNVPs of DDS-1 and DDS-2, all 60 in one run, from a folder laid out as MAPS (--data.root).
fast_math: true
model:
  class_path: lightning_modules.DdsModule
  init_args:
    network: {kind: realnvp, flows: 4, layers: 3, width: 32}
    dither: 0.02
    optimization: {lr: 1.0e-3, warmup_steps: 20}
    search: {steps: 200, components: 8, latent_lr: 1.0e-3}
data:
  class_path: datamodules.MapsNotesData
  init_args: {batch_size: 16, steps_per_epoch: 100, validation_items: 32}
trainer: {max_steps: 400, gradient_clip_val: 5.0}
