# Marták et al. (2022): the 60 RealNVPs of DDS-1 and DDS-2 in one run, on MAPS (--data.root).
# A batch is 512 frames of each note. For a GPU.
model:
  class_path: lightning_modules.DdsModule
  init_args:
    network: {kind: realnvp, window: 1024, flows: 16, layers: 4, width: 128}
    optimization: {lr: 1.0e-3, schedule: constant}
    search: {steps: 1000, components: 64}
    comparison: {normalise: false}
data:
  class_path: datamodules.MapsNotesData
  init_args: {batch_size: 512, steps_per_epoch: 4, validation_items: 512, polyphonies: [2], dynamics: [I32-96], num_workers: 4}
trainer:
  max_epochs: 2500
  gradient_clip_val: 5.0
  callbacks:
    - class_path: lightning.pytorch.callbacks.EarlyStopping
      init_args: {monitor: val/loss, patience: 50}
