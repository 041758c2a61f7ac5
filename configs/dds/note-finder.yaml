# The two classifiers of `piano-notes`. Give them a dictionary with mean frames (--model.dictionary)
# and a folder of annotated pieces (--data.root).
model:
  class_path: lightning_modules.NoteFinderModule
  init_args:
    network: {classifier: 384, releases: 128}
    optimization: {lr: 2.0e-3, warmup_steps: 800, weight_decay: 0.1}
data:
  class_path: datamodules.PiecesData
  init_args: {batch_size: 256, steps_per_epoch: 4000, validation_items: 8192}
trainer: {max_steps: 24000}
