# Zhu et al. (2022), table I, the Slakh2100 submix (--data.root): guitar and piano priors from
# Slakh join MUSDB18's bass and drums. Read museval SDR, the median over one-minute segments.
extends: separate/instglow-paper-musdb
model:
  init_args:
    models: [runs/instglow-paper-musdb-bass, runs/instglow-paper-musdb-drums, runs/instglow-paper-slakh-guitar, runs/instglow-paper-slakh-piano]
    scoring: {accompaniment: false}
data:
  class_path: datamodules.SlakhData
