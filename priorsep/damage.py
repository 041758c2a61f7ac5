"""Finding clipping and dropouts in a recording, a block at a time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from torch import Tensor

from priorsep.audio.chunking import cut_chunks
from priorsep.measurements import Chain, Clipping, Gaps, Sum

BLOCK_SECONDS = 4.0
CONTEXT_SECONDS = 0.15  # That blocks share, so that each gap lies whole in one of them.
FLAT = 3  # Samples in a row. A smooth peak may have two that are equal.
KINK = 6.0  # Steps of the quantiser by which a waveform drops within two samples of a cut.
STRAIGHT = 0.3  # That drop against the one within four samples. A smooth peak has under a quarter.
DITHER = 2.5  # Steps over which dither spreads a level.
JUMP = 5  # Samples within which a square wave is flat again.
LEAST_CUTS = 0.1  # Of the flat tops. With fewer, they are a limiter's.
LEAST_SLOPES = 0.002  # Of the cuts. With fewer, they are a synthesiser's.
GAP_SECONDS = (0.0005, 0.101)
LEAST_GAP = 6  # Samples.
EDGE_SECONDS = (0.001, 0.02)  # Just beside a gap, and around it.
ABRUPT = 0.12  # The ratio of those two levels, below which the sound fades.
AUDIBLE = 4.0  # Steps of the quantiser, in the level just beside a gap.


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the runs of true values in (time,) start and stop."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _step(samples: np.ndarray) -> float:
    """Return the quantiser's step: the least difference between any two unequal samples."""
    return float(np.diff(np.unique(samples)).min(initial=math.inf))


def _rms(samples: np.ndarray) -> float:
    return float(np.sqrt(np.square(samples, dtype=float).mean()))


def _dropouts(x: np.ndarray, rate: int) -> Iterator[tuple[int, int]]:
    """Yield the short runs of digital silence in (time,) that cut a sound off at both ends."""
    starts, stops = _runs(x == 0)
    lengths = stops - starts
    near, far = (max(FLAT + 1, round(seconds * rate)) for seconds in EDGE_SECONDS)
    fit = (lengths >= max(LEAST_GAP, GAP_SECONDS[0] * rate)) & (lengths <= GAP_SECONDS[1] * rate)
    fit &= (starts >= near) & (stops <= len(x) - near)
    for start, stop in zip(starts[fit].tolist(), stops[fit].tolist(), strict=True):
        sides = [x[max(0, start - far) : start][::-1], x[stop : stop + far]]
        sounds = [side[side != 0] for side in sides]
        least = AUDIBLE * _step(np.concatenate(sides))
        is_cut = all(
            _rms(side[:near]) > max(least, ABRUPT * _rms(sound))
            for side, sound in zip(sides, sounds, strict=True)
        )
        if is_cut and min(len(np.unique(sound)) for sound in sounds) > 2 * FLAT:
            yield start, stop


def _flat_tops(x: np.ndarray, level: float, step: float) -> list[int]:
    """Count the samples of (time,) from `level` up, its flat tops, its cuts, and their slopes.

    A cut is a flat top with a corner at each end, unlike a limited peak. Some cuts have a slope
    beside them, unlike a square wave. A difference of `step` may be mere rounding or dither.
    """
    starts, stops = _runs(x >= level)
    fit = (stops - starts >= FLAT) & (starts > JUMP + 1) & (stops < len(x) - JUMP - 1)
    reach = np.arange(JUMP + 2)
    sides = x[np.stack([starts[fit, None] - 1 - reach, stops[fit, None] + reach])]
    near, far = (level - sides[..., :count].min(2) for count in (2, 4))
    has_corners = (near > np.maximum(KINK * step, STRAIGHT * far)).all(0)
    has_slope = (np.abs(np.diff(sides)) > step).all(2).any(0)
    return [(stops - starts).sum(), fit.sum(), has_corners.sum(), (has_corners & has_slope).sum()]


def _level(levels: np.ndarray, counts: np.ndarray) -> float:
    """Choose from the peak and the level that allows for dither, given `_flat_tops` of each."""
    choice = int(counts[1, 0] > 2 * counts[0, 0])
    _, tops, cuts, slopes = counts[choice]
    is_clipped = cuts > LEAST_CUTS * tops and slopes > LEAST_SLOPES * cuts
    return float(levels[choice]) if is_clipped else math.inf


def find_damage(read: Callable[[], Iterable[Tensor]], sample_rate: int) -> Chain:
    """Return the clipping and the dropouts of a recording. For a clean one, the chain is empty.

    Args:
        read: Yields the recording in (channel, time) blocks. It is called twice.
        sample_rate: In Hz.
    """
    size = round(BLOCK_SECONDS * sample_rate)
    overlap = round(CONTEXT_SECONDS * sample_rate)

    def rows() -> Iterator[tuple[int, int, np.ndarray]]:
        for number, block in enumerate(cut_chunks(read(), size, overlap)):
            for channel, x in enumerate(block.cpu().numpy()):
                yield number * (size - overlap), channel, x

    gaps: dict[int, set[tuple[int, int]]] = defaultdict(set)
    tops: dict[tuple[int, int], tuple[float, float]] = {}  # The peak and the step, by sign.
    for offset, channel, x in rows():
        gaps[channel] |= {(offset + a, offset + b) for a, b in _dropouts(x, sample_rate)}
        for sign in (1, -1):
            peak = float((sign * x).max())
            highest, step = tops.setdefault((channel, sign), (peak, math.inf))
            if peak >= highest:
                step = min(step, _step(x[sign * x > peak / 2]))
                tops[channel, sign] = peak, step
    levels = {key: np.array([top, top - DITHER * step], "f") for key, (top, step) in tops.items()}
    counts = {key: np.zeros((2, 4), int) for key in tops}
    for _, channel, x in rows():
        for key in (channel, 1), (channel, -1):
            step = tops[key][1]
            counts[key][0] += _flat_tops(key[1] * x, levels[key][0], 1.5 * step)
            counts[key][1] += _flat_tops(key[1] * x, levels[key][1], (1 + DITHER) * step)
    found = {key: _level(levels[key], counts[key]) for key in tops}
    steps: list[Sum] = []
    if min(found.values(), default=math.inf) < math.inf:
        steps.append(Clipping([found[c, 1] for c in gaps], [-found[c, -1] for c in gaps]))
    for channel, spans in gaps.items():
        if spans:
            steps.append(
                Gaps([(a / sample_rate, b / sample_rate) for a, b in sorted(spans)], channel)
            )
    return Chain(steps)


def described(damage: Chain) -> str:
    """Say what `find_damage` found, in a few words."""
    parts = []
    spans = sorted({span for step in damage.steps if isinstance(step, Gaps) for span in step.spans})
    for step in damage.steps:
        if isinstance(step, Clipping):
            sizes = np.abs(np.hstack([step.high or [], step.low or []]))
            decibels = {f"{20 * math.log10(size):z.1f}" for size in sizes if 0 < size < math.inf}
            parts.append(f"clipping at {', '.join(sorted(decibels, key=float))} dBFS")
    if spans:
        longest = 1000 * max(end - begin for begin, end in spans)
        count = "1 gap of" if len(spans) == 1 else f"{len(spans)} gaps of up to"
        parts.append(f"{count} {longest:.3g} ms, from {spans[0][0]:.3f} s")
    return "; ".join(parts) or "no clipping and no dropouts"
