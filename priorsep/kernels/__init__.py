"""Faster ways to compute what `priorsep.networks` defines, mostly for CPUs.

Each is a subclass of its network, such as `FastWaveNet`, which a model builds in its place. It
gives that network's result up to rounding, and leaves what it does not suit to the network's own
code. `switch` turns them all off.
"""

from priorsep.old_paths import serve

serve(__name__)
