# Seconds on a CPU: checks that everything runs. The RealNVPs of DDS-1 and DDS-2.
extends: dds/tiny
model: {init_args: {network: {kind: realnvp}}}
