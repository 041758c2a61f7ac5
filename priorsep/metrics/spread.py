"""Whether posterior samples differ from each other where, and as much as, their mean is wrong."""

from collections.abc import Iterable

import torch
from scipy import stats
from torch import Tensor

from priorsep.metrics.separation import Row, _decibels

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


def spread_scores(
    draws: Iterable[Tensor], truth: Iterable[tuple[Tensor, Tensor]], sample_rate: int
) -> list[Row]:
    """Return the measures of `DEFINITIONS` for each source of an item that arrives in blocks.

    If the reference is one more draw from the same distribution, the mean of K draws has an error
    of 1 + 1/K times their variance. Loud frames have more of both whatever the method, so the
    correlation takes the mixture's power out.

    Args:
        draws: (sample, source, channel, time), with at least two samples.
        truth: The (channel, time) mixture and the (source, channel, time) references.
        sample_rate: In Hz.
    """
    frame = round(FRAME_SECONDS * sample_rate)
    frames = []
    for samples, (mixture, references) in zip(draws, truth, strict=True):
        variance, mean = torch.var_mean(samples.double(), 0)
        expected = (1 + 1 / len(samples)) * variance
        powers = [expected, (mean - references).square(), mixture.double().square().expand_as(mean)]
        frames.append(_energies(torch.stack(powers), frame))
    rows = []
    for spread, error, level in torch.cat(frames, -1).unbind(1):
        sounds = level > 0
        rows.append(
            {
                "spread_ratio": _decibels(float(spread.sum()), float(error.sum())),
                "spread_correlation": _correlation(
                    (spread / level)[sounds], (error / level)[sounds]
                ),
            }
        )
    return rows
