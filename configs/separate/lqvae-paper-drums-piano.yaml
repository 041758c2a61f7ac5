# Mancusi et al. (2021), table 3: Slakh2100's priors on 1,000 random one-second sums of other
# recordings. Pass --data.test_root, a folder with drums/ and piano/.
extends: separate/lqvae-paper
model:
  init_args:
    models: [runs/transformer-paper-drums, runs/transformer-paper-piano]
    solver:
      init_args: {other_alphas: null}
    scoring: {baselines: [mixture, irm, oracles], museval_window: 1}
data:
  class_path: datamodules.FolderData
  init_args: {test_length: 22050, test_items: 1000, test_chunks: null}
