"""Faster ways to compute what `priorsep.networks` defines, mostly for CPUs.

`swap.swap_in` puts them into a model. Each gives its network's result up to rounding, and leaves
what it does not suit to the network's own code. `switch` turns them all off.
"""
