# Villasana et al. (2023): the piano model, on SUPRA (--data.root). For a GPU.
extends: predictor/paper-vctk
data:
  class_path: datamodules.SupraData
