"""Callbacks that save and watch a run, and the folder that they write."""
