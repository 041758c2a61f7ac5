# Continues a speech-background model in reverberant rooms, without a talker, and through what a
# phone does to a recording. scripts/prepare_solos.py makes its data.
extends: posterior/speech-background
model:
  init_args:
    init_from: speech-background
    optimization: {lr: 2.5e-3}
data:
  init_args:
    crop_length: 72960  # 96 frames.
    augmentation:
      absent: 0.05
      reverb: 0.15
      reverb_db: 15
      clipping: 0.08
      small_device: 0.08
      lossy: 0.03
trainer: {max_steps: 7000}
