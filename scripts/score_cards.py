"""Print the figures of the model cards: scores on mixtures, and the level of an absent stem."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from torch import Tensor

from priorsep import Separator
from priorsep.audio.discovery import stem_files, subfolders
from priorsep.audio.reading import read_audio
from priorsep.metrics.separation import si_sdr
from priorsep.report.tables import markdown_table
from priorsep.solvers.softmax import REST


def read_item(folder: Path, sources: tuple[str, ...]) -> tuple[dict[str, Tensor], int]:
    """Return the (channel, time) references, with those that no model names summed as `rest`."""
    references: dict[str, Tensor] = {}
    for name, path in stem_files(folder).items():
        waveform, rate = read_audio(path)
        if name != "mixture":
            name = name if name in sources else REST
            references[name] = waveform + references.get(name, 0)
    return references, rate


def score(models: list[str], items: list[Path], absent: bool = True) -> list[dict[str, object]]:
    """Return a row for each stem.

    `absent` separates each mixture again without the stem's source, and gives the stem's level
    against that mixture in dB.
    """
    separator = Separator.load(*models)
    gains = defaultdict(list)
    levels = defaultdict(list)
    for item in items:
        references, rate = read_item(item, separator.sources)
        mixture = sum(references.values(), start=0 * next(iter(references.values())))
        stems = separator(mixture, rate)
        for name in separator.sources:
            if name in references:
                before, after = (si_sdr(x, references[name]) for x in (mixture, stems[name]))
                gains[name].append(float(after - before))
            if absent:
                without = mixture - references.get(name, 0)
                left = separator(without, rate)[name]
                levels[name].append(10 * float((left.var() / without.var()).log10()))
    rows: list[dict[str, object]] = []
    for name, values in gains.items():
        row = {"models": " + ".join(models), "stem": name, "SI-SDRi": np.mean(values)}
        row["worst item"] = min(values)
        if absent:
            row |= {"when absent": np.mean(levels[name]), "at worst": max(levels[name])}
        rows.append(row)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("items", type=Path, help="holds <item>/<source>.*")
    parser.add_argument("--models", nargs="+", action="append", required=True, help="repeatable")
    parser.add_argument("--quick", action="store_true", help="leave the absent sources out")
    arguments = parser.parse_args()
    folders = subfolders(arguments.items)
    for models in arguments.models:
        print(markdown_table(score(models, folders, not arguments.quick)))
