"""Experiment files, and the runner behind `priorsep reproduce`."""

__all__: list[str] = []
