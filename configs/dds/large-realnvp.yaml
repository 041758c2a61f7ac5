# Marták et al. (2022), section V-B: DDS-1 and DDS-2 at 1,024 bins. For a GPU.
# The width is that of the authors' program. Their hop stays at 512; here it is half the window.
extends: dds/paper-realnvp
model: {init_args: {network: {window: 2048, width: 256}}}
data: {init_args: {crop_length: 2048, steps_per_epoch: 2}}
