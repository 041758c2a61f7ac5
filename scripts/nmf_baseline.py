"""NMF for transcription: fixed templates from the notes that a dictionary trained on."""

from pathlib import Path

import torch

from datamodules import MapsNotesData
from priorsep.models.dds import NoteDictionary
from priorsep.solvers.kl_search import KlNmf, KlSearch

TEMPLATES = 4  # For each note. One mean frame scores less, and so do twelve single frames.


def nmf_of(model: NoteDictionary, keys: Path) -> KlNmf:
    """Return NMF with the means of each note's frames in `keys`, grouped by their loudness."""
    data = MapsNotesData(
        root=str(keys),
        lowest_note=model.sources[0],
        highest_note=model.sources[-1],
        sample_rate=model.sample_rate,
        crop_length=model.stft.window,
    )
    templates = []
    for windows in data.all_windows():
        frames = model.frame_features(windows.to(model.level.device))
        groups = frames[frames.mean(1).argsort()].tensor_split(TEMPLATES)
        templates += [group.mean(0) for group in groups]
    labels = torch.arange(len(templates), device=model.level.device) // TEMPLATES
    return KlNmf(model, torch.stack(templates), labels, KlSearch())
