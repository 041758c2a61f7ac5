"""How a recording arose from its sources. A measurement knows no prior and no solver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

import torch
from torch import Tensor

from priorsep.errors import UserError, check_range

__all__ = ["Chain", "Clipping", "Gaps", "Measurement", "Projection", "Sum", "free_samples"]

#: Maps (source, channel, time) to the nearest sources that explain a recording.
Projection = Callable[[Tensor], Tensor]


class Measurement:
    """The protocol. All signals have the recording's own rate, level and channels."""

    def measure(self, sources: Tensor, sample_rate: int) -> Tensor:
        """Map whole (source, channel, time) sources to their (channel, time) recording."""
        raise NotImplementedError

    def projection(self, recording: Tensor, sample_rate: int, start: int = 0) -> Projection:
        """Return the projection for a (channel, time) excerpt that begins at sample `start`."""
        raise NotImplementedError

    def adapted(self, sources: Tensor, sample_rate: int) -> "Measurement":
        """Return the measurement for one test item's (source, channel, time), as it is."""
        return self

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({settings})"


class Sum(Measurement):
    """The plain sum. A subclass that damages it says in `bounds` what is left to know."""

    def damaged(self, total: Tensor, sample_rate: int) -> Tensor:
        """Map the whole (channel, time) sum to its recording."""
        return total

    def bounds(self, recording: Tensor, sample_rate: int, start: int) -> tuple[Tensor, Tensor]:
        """Return the lowest and the highest (channel, time) sum that explains an excerpt."""
        return recording, recording

    def measure(self, sources: Tensor, sample_rate: int) -> Tensor:
        return self.damaged(sources.sum(0), sample_rate)

    def projection(self, recording: Tensor, sample_rate: int, start: int = 0) -> Projection:
        lowest, highest = self.bounds(recording, sample_rate, start)

        def project(sources: Tensor) -> Tensor:
            if len(sources) == 1:  # Without rounding.
                return sources.clamp(lowest, highest)
            total = sources.sum(0)
            return sources + (total.clamp(lowest, highest) - total) / len(sources)

        return project


@dataclass
class Clipping(Sum):
    """A sum that was cut off. A sample at or beyond a level may have been anywhere beyond it.

    Args:
        high: The upper level, where full scale is 1, or one level for each channel.
        low: The lower level. Default: minus `high`.
        sdr_db: In place of the levels, in a test: clip each item so far that its SDR is this.

    Example:
        >>> Clipping(0.5).measure(torch.tensor([[[0.25, 0.5]], [[0.0, 0.25]]]), 8000)
        tensor([[0.2500, 0.5000]])
    """

    high: float | list[float] | None = None
    low: float | list[float] | None = None
    sdr_db: float | None = None

    def __post_init__(self) -> None:
        if (self.high is None) == (self.sdr_db is None):
            raise UserError("Clipping needs either its level, as high, or sdr_db; give one")
        check_range(0.01, 100, sdr_db=self.sdr_db)

    def _levels(self, like: Tensor) -> tuple[Tensor, Tensor]:
        if self.high is None:
            raise UserError("sdr_db clips a test's items; give a recording's level as high")
        high = like.new_tensor(self.high).view(-1, 1)
        low = -high if self.low is None else like.new_tensor(self.low).view(-1, 1)
        if {len(high), len(low)} - {1, len(like)} or not (low < high).all():
            raise UserError(
                f"{self} does not fit {len(like)} channels; give one level or one for each "
                "channel, with low under high"
            )
        return low, high

    def adapted(self, sources: Tensor, sample_rate: int) -> Measurement:
        if self.sdr_db is None:
            return self
        sizes = sources.sum(0).abs().double()
        wanted = sizes.square().sum() / 10 ** (self.sdr_db / 10)
        low, high = 0.0, float(sizes.max()) or 1.0
        for _ in range(30):
            level = (low + high) / 2
            if (sizes - level).relu().square().sum() > wanted:
                low = level
            else:
                high = level
        return Clipping(high)

    def damaged(self, total: Tensor, sample_rate: int) -> Tensor:
        return total.clamp(*self._levels(total))

    def bounds(self, recording: Tensor, sample_rate: int, start: int) -> tuple[Tensor, Tensor]:
        low, high = self._levels(recording)
        held = recording.clamp(low, high)
        return held.where(held > low, -math.inf), held.where(held < high, math.inf)


@dataclass
class Gaps(Sum):
    """A sum of which some stretches are lost.

    Args:
        spans: Each gap's start and end, in seconds.
        channel: The index of the one channel that has them. Default: all.
        seconds: In place of the spans, in a test: give each item gaps of this length.
        every: The seconds from one such gap to the next. The first begins at half of that.
    """

    spans: list[tuple[float, float]] = field(default_factory=list)
    channel: int | None = None
    seconds: float | None = None
    every: float = 0.5

    def __post_init__(self) -> None:
        check_range(1e-3, math.inf, every=self.every)
        check_range(1e-6, self.every / 2, seconds=self.seconds)
        if bool(self.spans) == (self.seconds is not None):
            raise UserError("Gaps needs either spans or seconds; give one")
        for begin, end in self.spans:
            if not 0 <= begin < end < math.inf:
                raise UserError(f"a gap lasts from {begin} to {end} s; put its end after its start")

    def adapted(self, sources: Tensor, sample_rate: int) -> Measurement:
        if self.seconds is None:
            return self
        count = max(1, int(sources.shape[-1] / sample_rate / self.every))
        begins = [(number + 0.5) * self.every for number in range(count)]
        return Gaps([(begin, begin + self.seconds) for begin in begins], self.channel)

    def _lost(self, like: Tensor, sample_rate: int, start: int) -> Tensor:
        if not self.spans:
            raise UserError("seconds makes gaps in a test's items; give a recording's as spans")
        check_range(0, len(like) - 1, channel=self.channel)
        lost = torch.zeros_like(like, dtype=torch.bool)
        rows = lost if self.channel is None else lost[self.channel]
        for span in self.spans:
            begin, end = (max(0, round(seconds * sample_rate) - start) for seconds in span)
            rows[..., begin:end] = True
        return lost

    def damaged(self, total: Tensor, sample_rate: int) -> Tensor:
        return total.masked_fill(self._lost(total, sample_rate, 0), 0)

    def bounds(self, recording: Tensor, sample_rate: int, start: int) -> tuple[Tensor, Tensor]:
        lost = self._lost(recording, sample_rate, start)
        return recording.masked_fill(lost, -math.inf), recording.masked_fill(lost, math.inf)


@dataclass
class Chain(Sum):
    """A sum with several kinds of damage, one after the other.

    Args:
        steps: Such as clipping, and then gaps.
    """

    steps: Sequence[Sum]

    def adapted(self, sources: Tensor, sample_rate: int) -> Measurement:
        steps = [step.adapted(sources, sample_rate) for step in self.steps]
        return Chain(cast(list[Sum], steps))

    def damaged(self, total: Tensor, sample_rate: int) -> Tensor:
        for step in self.steps:
            total = step.damaged(total, sample_rate)
        return total

    def bounds(self, recording: Tensor, sample_rate: int, start: int) -> tuple[Tensor, Tensor]:
        lowest = highest = recording
        for step in self.steps:
            low, high = step.bounds(recording, sample_rate, start)
            lowest = lowest.minimum(low)
            highest = highest.maximum(high)
        return lowest, highest


def free_samples(project: Projection, recording: Tensor, sources: int) -> Tensor:
    """Tell at which of (channel, time) the sum of so many sources may differ from the recording."""
    size = float(recording.abs().max()) + 1e-12
    probe = torch.randn(sources, *recording.shape, generator=torch.Generator().manual_seed(0))
    probe = size * (probe + 3 * probe[:1].sign()).to(recording)
    changes = [project(sign * probe).sum(0) - recording for sign in (1, -1)]
    return torch.stack(changes).abs().amax(0) > 1e-3 * size
