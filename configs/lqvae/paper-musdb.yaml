# The LQ-VAE row of Zhu et al. (2022), table I: the codec, on MUSDB18 (--data.root). For a GPU.
extends: lqvae/paper
data:
  class_path: datamodules.MusdbData
  init_args: {sources: [vocals, accompaniment]}
