"""BSS Eval v4 through museval, without its crashes on silence."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from priorsep.metrics.separation import CEILING, FLOOR, Row, silent
from priorsep.runtime.ffmpeg import require_ffmpeg

MEASURES = ("SDR", "ISR", "SIR", "SAR")
DEFINITIONS = {
    f"museval_{name.lower()}": f"museval {name}: BSS Eval v4, the median over an item's windows"
    for name in MEASURES
}


def bss_eval(
    sources: Sequence[str],
    estimates: Tensor,
    references: Tensor,
    sample_rate: int,
    window_seconds: float = 1.0,
) -> tuple[list[Row], dict[str, Any]]:
    """Score (source, channel, time) signals in windows.

    Returns:
        A row of medians for each source, and the frames in museval's JSON layout. A silent
        reference is left out (None). A silent estimate gets `FLOOR`. As in museval, a window in
        which any source is silent counts for none.
    """
    require_ffmpeg("museval")
    import museval

    mixture = references.sum(0)
    kept = [index for index, quiet in enumerate(silent(references, mixture)) if not quiet]
    # museval's filters are ill-conditioned, so even the sources' order would show in its scores.
    by_energy = sorted(kept, key=lambda index: float(references[index].double().norm()))
    failed = silent(estimates, mixture)
    rows: list[Row] = [dict.fromkeys(DEFINITIONS) for _ in sources]
    if not kept:
        return rows, {"targets": []}
    # A failed source is scored on a stand-in and overwritten, so the others keep their scores.
    stand_in = torch.where(torch.tensor(failed)[:, None, None], references.cpu(), estimates.cpu())
    arrays = [x[by_energy].double().mT.numpy() for x in (references.cpu(), stand_in)]
    for array in arrays:  # museval takes channels that sum to zero for silence.
        array[..., 0] *= 1 + 1e-12
    window = round(window_seconds * sample_rate)  # Its default is 44,100 samples at any rate.
    scores = np.stack(museval.evaluate(*arrays, win=window, hop=window), -1)
    scores = np.nan_to_num(scores, nan=np.nan, posinf=CEILING, neginf=FLOOR)
    targets = []
    for index in kept:
        frames = scores[by_energy.index(index)]
        frames = np.full_like(frames, FLOOR) if failed[index] else frames
        if len(defined := frames[~np.isnan(frames).any(1)]):
            medians = np.median(defined, 0).clip(FLOOR, CEILING)
            rows[index] = dict(zip(DEFINITIONS, medians.tolist(), strict=True))
        entries = [
            {
                "time": number * window_seconds,
                "duration": window_seconds,
                "metrics": {
                    name: None if math.isnan(value) else round(value, 5)
                    for name, value in zip(MEASURES, frame, strict=True)
                },
            }
            for number, frame in enumerate(frames.tolist())
        ]
        targets.append({"name": sources[index], "frames": entries})
    return rows, {"targets": targets, "museval_version": museval.version._version}
