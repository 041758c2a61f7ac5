"""Transforms and masks. All of them run in float32, also under autocast."""
