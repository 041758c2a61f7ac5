"""Whether posterior samples differ from each other where, and as much as, their mean is wrong."""

import torch
from scipy import stats
from torch import Tensor

from priorsep.metrics.separation import Row, decibels

FRAME_SECONDS = 0.064
DEFINITIONS = {
    "spread_ratio": "Spread ratio: the error of the draws' mean that their variance predicts, "
    "relative to the true error; 0 is calibrated, and below 0 the draws are overconfident",
    "spread_correlation": "Spread correlation: Spearman's correlation of the draws' variance with "
    "the error of their mean, over frames of 64 ms and relative to the mixture's power in each",
}


def _energies(power: Tensor, frame: int) -> Tensor:
    """Sum (…, channel, time) over channels and over frames of `frame` samples."""
    padded = torch.nn.functional.pad(power.sum(-2), (0, -power.shape[-1] % frame))
    return padded.unflatten(-1, (-1, frame)).sum(-1)


def _correlation(first: Tensor, second: Tensor) -> float | None:
    if len(first.unique()) < 3 or len(second.unique()) < 3:
        return None
    return float(stats.spearmanr(first.numpy(), second.numpy()).statistic)


def frame_energies(draws: Tensor, references: Tensor, mixture: Tensor, sample_rate: int) -> Tensor:
    """Return the (3, source, frame) energies of the predicted error, the true one and the mixture.

    If the reference is one more draw from the same distribution, the mean of K draws has an error
    of 1 + 1/K times their variance.

    Args:
        draws: (sample, source, channel, time), with at least two samples.
        references: (source, channel, time).
        mixture: (channel, time).
        sample_rate: In Hz.
    """
    variance, mean = torch.var_mean(draws.double(), 0)
    expected = (1 + 1 / len(draws)) * variance
    powers = [expected, (mean - references).square(), mixture.double().square().expand_as(mean)]
    return _energies(torch.stack(powers), max(1, round(FRAME_SECONDS * sample_rate)))


def spread_scores(frames: Tensor) -> list[Row]:
    """Return the measures of `DEFINITIONS` for each source, from an item's `frame_energies`.

    Loud frames have more spread and more error whatever the method, so the correlation takes the
    mixture's power out.
    """
    rows = []
    for spread, error, level in frames.unbind(1):
        sounds = level > 0
        rows.append(
            {
                "spread_ratio": decibels(float(spread.sum()), float(error.sum())),
                "spread_correlation": _correlation(
                    (spread / level)[sounds], (error / level)[sounds]
                ),
            }
        )
    return rows
