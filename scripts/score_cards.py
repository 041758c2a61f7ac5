"""Print the figures of the model cards: scores on mixtures, and the level of an absent stem."""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from datamodules import FolderData
from lightning_modules.scoring import Scoring
from lightning_modules.scoring.methods import learned_baselines
from priorsep import Separator
from priorsep.audio.discovery import stem_files, subfolders
from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.metrics.separation import si_sdr
from priorsep.models.base import REST
from priorsep.report.tables import markdown_table

FILTER_ORDER = 4
#: The (channel, time) references by name, and their rate.
Item = tuple[dict[str, Tensor], int]


def read_item(folder: Path, sources: tuple[str, ...]) -> Item:
    """Return the (channel, time) references, with those that no model names summed as `rest`."""
    references: dict[str, Tensor] = {}
    for name, path in stem_files(folder).items():
        waveform, rate = read_audio(path)
        if name != "mixture":
            name = name if name in sources else REST
            references[name] = waveform + references.get(name, 0)
    return references, rate


def _filtered(item: Item, passband: Sequence[float]) -> Item:
    """Pass each reference through a Butterworth high-pass, or a band-pass for two edges in Hz."""
    references, rate = item
    edges, kind = (passband, "bandpass") if len(passband) == 2 else (passband[0], "highpass")
    sections = signal.butter(FILTER_ORDER, edges, kind, fs=rate, output="sos")
    passed = {name: signal.sosfilt(sections, audio) for name, audio in references.items()}
    return {name: torch.from_numpy(audio).float() for name, audio in passed.items()}, rate


def _in_a_room(item: Item, response: Path) -> Item:
    """Convolve each mono reference with the first two channels of an impulse response."""
    references, rate = item
    taps = resample(*read_audio(response), rate)[:2]
    heard = {
        name: torch.from_numpy(signal.fftconvolve(audio, taps, axes=1)[:, : audio.shape[1]])
        for name, audio in references.items()
    }
    return heard, rate


def _placed(item: Item, place: Sequence[float]) -> Item:
    """Pan mono vocals, and all else, to these angles: 0° is left, 90° right, 135° out of phase."""
    references, rate = item
    angles = torch.tensor(place).deg2rad()
    vocals, others = torch.stack([angles.cos(), angles.sin()], 1)[..., None]
    return {
        name: (vocals if name == "vocals" else others) * x for name, x in references.items()
    }, rate


def _lowered(item: Item, source: str, decibels: float) -> Item:
    """Set one reference so far below the sum of the others."""
    references, rate = item
    own = references[source]
    others = torch.stack(list(references.values())).sum(0) - own
    return references | {source: own * others.std() / own.std() * 10 ** (-decibels / 20)}, rate


def _clipped(mixture: Tensor, decibels: float) -> Tensor:
    """Cut (channel, time) off so far below its peak."""
    limit = mixture.abs().max() * 10 ** (-decibels / 20)
    return mixture.clamp(-limit, limit)


def _rows(
    label: str, separator: Separator, items: Sequence[Item], absent: bool, clip_db: float
) -> list[dict[str, object]]:
    starts = defaultdict(list)
    gains = defaultdict(list)
    levels = defaultdict(list)
    for references, rate in items:
        whole = torch.stack(list(references.values())).sum(0)
        mixture = _clipped(whole, clip_db)
        stems = separator(mixture, rate)
        for name in separator.sources:
            if name in references:
                before, after = (si_sdr(x, references[name]) for x in (mixture, stems[name]))
                starts[name].append(float(before))
                gains[name].append(float(after - before))
            if absent and any(name in references for references, _ in items):
                without = _clipped(whole - references.get(name, 0), clip_db)
                left = separator(without, rate)[name]
                levels[name].append(10 * float((left.var() / without.var()).log10()))
    rows: list[dict[str, object]] = []
    for name, values in gains.items():
        row = {"models": label, "stem": name, "mixture's SI-SDR": np.mean(starts[name])}
        row |= {"SI-SDRi": np.mean(values), "worst item": min(values)}
        if absent:
            row |= {"when absent": np.mean(levels[name]), "at worst": max(levels[name])}
        rows.append(row)
    return rows


def score(
    models: list[str],
    items: list[Path],
    absent: bool = True,
    passband: Sequence[float] = (),
    solos: Path | None = None,
    room: Path | None = None,
    clip_db: float = 0.0,
    place: Sequence[float] = (),
    lower: Sequence[str] = (),
) -> list[dict[str, object]]:
    """Return a row for each stem.

    `absent` separates each mixture again without the stem's source, and gives the stem's level
    against that mixture in dB. `solos` adds the rows of the baselines that learn from them.
    `room` is an impulse response for the sources, and `clip_db` clips the mixtures alone.
    """
    separator = Separator.load(*models)
    read = [read_item(item, separator.sources) for item in items]
    if room:
        read = [_in_a_room(item, room) for item in read]
    if place:
        read = [_placed(item, place) for item in read]
    if lower:
        read = [_lowered(item, lower[0], float(lower[1])) for item in read]
    if passband:
        read = [_filtered(item, passband) for item in read]
    rows = _rows(" + ".join(models), separator, read, absent, clip_db)
    if solos:
        data = FolderData(root=str(solos), sources=list(separator.sources), sample_rate=read[0][1])
        baselines = learned_baselines(
            data, separator, ["filter", "nmf"], Scoring.nmf_seconds, Scoring.mask_power
        )
        for label, baseline in baselines.items():
            rows += _rows(label, baseline, read, absent, clip_db)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("items", type=Path, help="holds <item>/<source>.*")
    parser.add_argument("--models", nargs="+", action="append", required=True, help="repeatable")
    parser.add_argument("--quick", action="store_true", help="leave the absent sources out")
    parser.add_argument(
        "--passband", type=float, nargs="+", default=(), metavar="HZ", help="LOW, or LOW HIGH"
    )
    parser.add_argument("--solos", type=Path, help="add the fixed filter and NMF from these")
    parser.add_argument("--room", type=Path, help="an impulse response for the sources")
    parser.add_argument(
        "--clip", type=float, default=0.0, metavar="DB", help="clip so far below the peak"
    )
    parser.add_argument(
        "--place",
        type=float,
        nargs=2,
        default=(),
        metavar="DEGREES",
        help="of vocals, and all else",
    )
    parser.add_argument(
        "--lower", nargs=2, default=(), metavar=("SOURCE", "DB"), help="below all the others"
    )
    arguments = parser.parse_args()
    if arguments.clip < 0:
        parser.error("--clip is in dB below the peak, so it cannot be negative")
    if len(arguments.passband) > 2:
        parser.error("--passband takes one edge or two")
    folders = subfolders(arguments.items)
    for models in arguments.models:
        changes = {"room": arguments.room, "clip_db": arguments.clip, "place": arguments.place}
        changes["lower"] = arguments.lower
        absent = not arguments.quick
        rows = score(models, folders, absent, arguments.passband, arguments.solos, **changes)
        print(markdown_table(rows))
