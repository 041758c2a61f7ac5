# Marták et al. (2022), section V-B: DDS-3 at 1,024 bins. For a GPU.
# The authors' hop stays at 512; here it is half the window.
extends: dds/paper
model: {init_args: {network: {window: 2048, width: 2048}}}
data: {init_args: {crop_length: 2048, steps_per_epoch: 100}}
