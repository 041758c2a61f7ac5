# The LQ-VAE row of Zhu et al. (2022), table I, on MUSDB18 (--data.root): read museval SDR, the
# median over one-minute segments.
extends: separate/lqvae-paper
model:
  init_args:
    models: [runs/transformer-paper-musdb-vocals, runs/transformer-paper-musdb-accompaniment]
    solver:
      init_args: {other_alphas: null, chunk_seconds: 3}
    scoring: {baselines: [mixture, filter, nmf, irm], museval_window: 60, museval_mean: false, decoded_references: false, silent_energy: 20}
data:
  class_path: datamodules.MusdbData
  init_args: {test_length: 1323000, test_chunks: null}
