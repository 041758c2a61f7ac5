"""PESQ and ESTOI through torchmetrics. Their libraries are the optional extra `speech`."""

import threading
import warnings
from importlib.util import find_spec
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.resampling import resample
from priorsep.errors import UserError

DEFINITIONS = {
    "pesq": "PESQ: perceptual evaluation of speech quality, from 1 to 4.64; wide-band (ITU-T "
    "P.862.2), or narrow-band for audio sampled below 16 kHz",
    "estoi": "ESTOI: extended short-time objective intelligibility (Jensen and Taal, 2016), "
    "at most 1",
}
#: What a silent estimate scores.
WORST = {"pesq": 1.0, "estoi": 0.0}
#: PESQ's program overruns its table of 50 utterances, each of which takes 0.4 s or more.
LONGEST_PESQ_SECONDS = 20
SHORTEST_ESTOI_SECONDS = 0.4  # It correlates segments of 384 ms.
_ONE_AT_A_TIME = threading.Lock()  # Both libraries keep global state.


def require_speech_extra() -> None:
    """Raise a `UserError` unless the measures' libraries are installed."""
    if not (find_spec("pesq") and find_spec("pystoi")):
        raise UserError("PESQ and ESTOI need pesq and pystoi; run: pip install 'priorsep[speech]'")


def _pesq(estimate: Tensor, reference: Tensor, sample_rate: int) -> list[float]:
    """Score (time,) signals in equal parts, and leave out those without an utterance."""
    from pesq import BufferTooShortError, NoUtterancesError
    from torchmetrics.functional.audio.pesq import perceptual_evaluation_speech_quality

    rate = 16_000 if sample_rate >= 16_000 else 8000
    mode = "wb" if rate == 16_000 else "nb"
    pair = resample(torch.stack([estimate, reference]), sample_rate, rate)
    scores = []
    for guess, truth in pair.tensor_split(-(-pair.shape[1] // (LONGEST_PESQ_SECONDS * rate)), 1):
        if not truth.any():
            continue
        try:
            scores.append(float(perceptual_evaluation_speech_quality(guess, truth, rate, mode)))
        except (BufferTooShortError, NoUtterancesError):
            continue
        except ValueError:  # Its level alignment gives NaN for an estimate without sound.
            scores.append(WORST["pesq"])
    return scores


def _estoi(estimate: Tensor, reference: Tensor, sample_rate: int) -> list[float]:
    """Score (time,) signals, unless the reference has too little sound."""
    from torchmetrics.functional.audio.stoi import short_time_objective_intelligibility

    if len(reference) < SHORTEST_ESTOI_SECONDS * sample_rate or not reference.any():
        return []
    state = np.random.get_state()
    np.random.seed(0)  # pystoi dithers, which decides the score where the estimate is zero.
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Not enough STFT frames")
            pair = estimate.double(), reference.double()
            return [float(short_time_objective_intelligibility(*pair, sample_rate, extended=True))]
    except RuntimeWarning:
        return []
    finally:
        np.random.set_state(state)


def speech_scores(estimate: Tensor, reference: Tensor, sample_rate: int) -> dict[str, float | None]:
    """Score (channel, time) signals: the mean over channels, or None where there is no speech."""
    channels = list(zip(estimate.float(), reference.float(), strict=True))
    row: dict[str, float | None] = {}
    for name, measure in (("pesq", _pesq), ("estoi", _estoi)):
        with _ONE_AT_A_TIME:
            scores = [score for pair in channels for score in measure(*pair, sample_rate)]
        row[name] = fmean(scores) if scores else None
    return row
