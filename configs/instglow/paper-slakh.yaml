# Zhu et al. (2022), on Slakh2100 (--data.root). Run it for guitar and piano (--data.source).
extends: instglow/paper-musdb
data:
  class_path: datamodules.SlakhData
  init_args: {source: guitar}
