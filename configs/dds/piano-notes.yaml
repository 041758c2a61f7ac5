# The bundled `piano-notes`: DDS-3 for all 88 keys, up to 5 kHz, from the folder that
# scripts/render_keys.py writes (--data.root).
fast_math: true
model:
  class_path: lightning_modules.DdsModule
  init_args:
    network: {kind: glow, window: 2048, bins: 640, flows: 3, layers: 3, width: 256, rotate: false, mean_frames: true}
    independence: {adversary_steps: 1}
    dither: 0.02
    optimization: {lr: 1.0e-3, warmup_steps: 50}
    search: {steps: 200, components: 8, latent_lr: 1.0e-3}
data:
  class_path: datamodules.MapsNotesData
  init_args: {lowest_note: A0, highest_note: C8, crop_length: 2048, batch_size: 4, steps_per_epoch: 500, validation_items: 32}
trainer: {max_steps: 1000, gradient_clip_val: 100.0}
