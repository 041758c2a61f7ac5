# Marták et al. (2022): the 60 RealNVPs of DDS-1 and DDS-2 in one run, on MAPS (--data.root).
# A batch is 512 frames of each note. For a GPU.
extends: dds/paper
model:
  init_args:
    network: {kind: realnvp, flows: 16, layers: 4, width: 128}
    optimization: {lr: 1.0e-3}
    independence: {adversary_lr: 1.0e-3} # Back to the default: RealNVPs have no adversary.
    l2: 5.0e-5 # The authors' program has such a term. Its weight is our choice.
    alone: {clip: 5.0, patience: 50}
data:
  init_args: {batch_size: 512, steps_per_epoch: 4, validation_items: 512}
