"""Rendering takes most of the time of a tiny `test`, so tests that read no picture skip it."""

from unittest.mock import patch

from matplotlib.figure import Figure

PIXEL = bytes.fromhex(
    "89504e470d0a1a0a0000000d49484452000000010000000108000000003a7e9b55"
    "0000000a49444154789c636000000002000148afa4710000000049454e44ae426082"
)


def _save(figure, target, **_):
    (getattr(target, "write", None) or target.write_bytes)(PIXEL)


def blank_figures():
    """Inside, figures are still built from their data, but saved as one pixel."""
    return patch.object(Figure, "savefig", _save)
