"""Print the figures of the model cards: scores on mixtures, and how well a solo stays whole."""

import argparse
from pathlib import Path

import torch
from torch import Tensor

from priorsep import Separator
from priorsep.audio.discovery import stem_files, subfolders
from priorsep.audio.reading import read_audio
from priorsep.metrics.separation import si_sdr
from priorsep.report.tables import markdown_table

SOURCES = ("speech", "piano")
BUNDLED = [["speech-piano"], ["speech", "piano"], ["speech"], ["piano"]]
SOLO_GOAL_DB = 20


def score_item(separator: Separator, folder: Path) -> Tensor:
    """Return (2, source) in dB: the SI-SDRi, and each solo's own stem over the other."""
    files = stem_files(folder)
    solos, rates = zip(*(read_audio(files[name]) for name in SOURCES), strict=True)
    references = torch.stack(solos)

    def stems(waveform: Tensor) -> Tensor:
        found = separator(waveform, rates[0])
        return torch.stack([found[name if name in found else "rest"] for name in SOURCES])

    mixture = references.sum(0)
    gains = si_sdr(stems(mixture), references) - si_sdr(mixture.expand_as(references), references)
    powers = 10 * torch.stack([stems(solo).var((1, 2)) for solo in references]).log10()
    return torch.stack([gains, powers.diagonal() - powers.flip(1).diagonal()])


def score(models: list[str], items: list[Path]) -> dict[str, object]:
    """Return one row of the table."""
    separator = Separator.load(*models)
    gains, solos = torch.stack([score_item(separator, item) for item in items], 1)
    row: dict[str, object] = {"models": " + ".join(models), "SI-SDRi": float(gains.mean())}
    row |= dict(zip(SOURCES, gains.mean(0).tolist(), strict=True))
    row["worst item"] = float(gains.mean(1).min())
    for name, ratios in zip(SOURCES, solos.T, strict=True):
        under = int((ratios < SOLO_GOAL_DB).sum())
        row[f"solo {name}"] = (
            f"{ratios.mean():.1f}, at worst {ratios.min():.1f}, {under} under {SOLO_GOAL_DB}"
        )
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("items", type=Path, help="holds <item>/speech.* and <item>/piano.*")
    parser.add_argument("--models", nargs="+", action="append", help="default: the bundled ones")
    arguments = parser.parse_args()
    items = subfolders(arguments.items)
    print(markdown_table([score(models, items) for models in arguments.models or BUNDLED]), end="")
