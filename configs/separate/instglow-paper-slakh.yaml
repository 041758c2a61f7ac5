# Zhu et al. (2022), table I, the Slakh2100 submix (--data.root): guitar and piano priors from
# Slakh join MUSDB18's bass and drums. Read museval SDR, the median over one-minute segments.
extends: separate/instglow-paper-musdb
model:
  init_args:
    models:
      - runs/instglow-paper-musdb-bass/checkpoints/last.ckpt
      - runs/instglow-paper-musdb-drums/checkpoints/last.ckpt
      - runs/instglow-paper-slakh-guitar/checkpoints/last.ckpt
      - runs/instglow-paper-slakh-piano/checkpoints/last.ckpt
    scoring: {accompaniment: false}
data:
  class_path: datamodules.SlakhData
