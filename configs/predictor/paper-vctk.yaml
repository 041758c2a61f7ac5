# Villasana et al. (2023): the speech model, on VCTK (--data.root). For a GPU.
extends: predictor/paper-supra
data:
  class_path: datamodules.VctkData
  init_args: {both_microphones: true}
