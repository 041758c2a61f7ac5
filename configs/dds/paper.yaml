# Marták et al. (2022): DDS-3's conditional Glow, on MAPS (--data.root). For a GPU.
# A batch is 9 frames of each of the 60 notes, and an epoch about one pass over the frames.
# The optimiser is the paper's Adam; the authors' program has LAMB and an L2 term.
model:
  class_path: lightning_modules.DdsModule
  init_args:
    network: {kind: glow, window: 1024, flows: 32, layers: 3, width: 1024}
    optimization: {lr: 1.0e-5, schedule: constant}
    independence: {adversary_lr: 1.0e-5} # From the authors' program.
    search: {steps: 1000, components: 64, whole: true, likelihood_weight: 1.0e-4, per_frame: true, relu: true} # As in the authors' program.
    comparison: {normalise: false}
split_batch: true # The total batch is the same on any number of GPUs.
data:
  class_path: datamodules.MapsNotesData
  init_args: {batch_size: 9, steps_per_epoch: 200, validation_items: 256, polyphonies: [2], dynamics: [I32-96], chord_range: M36-95, num_workers: 4}
trainer: {max_epochs: 2500}
