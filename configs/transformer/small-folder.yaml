# A prior of one source (--data.source) in a folder (--data.root) over lqvae/small-folder's tokens.
extends: transformer/small
model:
  init_args: {codec: runs/lqvae-small-folder, token_hours: 0.7}
data:
  class_path: datamodules.FolderData
  init_args: {source: null, sample_rate: 4000, test_items: 32, test_length: 16000, augmentation: {gain_db: 4}}
trainer: {max_steps: 1500}
