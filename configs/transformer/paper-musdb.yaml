# A prior over lqvae/paper-musdb's tokens. Run it for vocals and accompaniment (--data.source).
extends: transformer/paper
model:
  init_args: {codec: runs/lqvae-paper-musdb, token_hours: 18}
data:
  class_path: datamodules.MusdbData
  init_args: {source: vocals, sources: [vocals, accompaniment]}
