"""Experiment files, and the runner behind `priorsep reproduce`."""
