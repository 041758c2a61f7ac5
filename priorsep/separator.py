"""Separation of audio as it comes: any rate, level, channel count and length."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.chunking import cross_fade, cut_chunks
from priorsep.audio.reading import MAX_CHANNELS, MAX_RATE, MIN_RATE
from priorsep.chunks import finite, repair, split_chunks
from priorsep.errors import UserError, check_choice, check_range
from priorsep.files import PathLike
from priorsep.measurements import Measurement, free_samples
from priorsep.models import SourceModel
from priorsep.models.base import REST
from priorsep.pretrained import DEFAULT_MODEL
from priorsep.runtime.devices import choose_device
from priorsep.runtime.memory import how_many_fit
from priorsep.runtime.precision import PRECISIONS, autocast
from priorsep.runtime.seeding import seeded
from priorsep.runtime.threads import streamed
from priorsep.settings import check_type
from priorsep.solvers import Shrinkage, Solver, build_solver
from priorsep.storage import load_model

OVERLAP = 1 / 8  # Of a chunk.
ONE_PASS_OVERLAP = 0.5  # At most, in seconds, for solvers that give the same answer on both sides.
DRAW_FADE = 0.01  # Of the overlap. A blend of two draws has too little variance to be one.
MAX_SAMPLES = 100_000
WORKING_BYTES = 800  # About what a network holds for each sample of each source.
CPU_BATCH_BYTES = 2**30  # A CPU gains nothing from larger batches of draws.
#: The most chunks to give a solver at once, by the type of device.
MOST_CHUNKS = {"cuda": 8}


def chunking(solver: Solver, sample_rate: int) -> tuple[int, int]:
    """Return the size of the solver's chunks and their overlap, in samples."""
    size = round(solver.chunk_seconds * sample_rate)
    overlap = round(OVERLAP * size)
    if solver.one_pass:
        overlap = min(overlap, round(ONE_PASS_OVERLAP * sample_rate))
    return size, overlap


class Separator:
    """Wraps a solver with rate conversion, level, channels and chunking.

    Stems have the input's rate, shape and level.

    Args:
        solver: The method, with its models. It is moved to the device and put in evaluation mode;
            `load` leaves a caller's models as they are.
        device: Where the solver runs. Only a few chunks are there at a time. Default: a GPU if
            there is one.
        seed: The same seed and input give the same stems.
        exact_sum: Distribute the residual, such as the band above the solver's rate, so that the
            stems add up to the input. Default: the solver's choice, normally yes.
        precision: `32-true`, or where the hardware has them the faster `tf32` and `bf16-mixed`.
            Default: what the caller has set in PyTorch.
        samples: Give this many draws from the posterior in place of one estimate. Each stem then
            has a first axis of that length. A draw depends on its number, and not on their count.
        measurement: How the input arose from the sources. Default: their plain sum. With any other,
            `exact_sum` makes the stems agree with it instead.

    Example:
        >>> stems = Separator.load("speech-piano")(torch.randn(2, 800), 16000)
        >>> list(stems), stems["speech"].shape
        (['speech', 'piano'], torch.Size([2, 800]))
    """

    default_models: Sequence[str] = (DEFAULT_MODEL,)
    adds_rest = True

    def __init__(
        self,
        solver: Solver,
        device: torch.device | str | None = None,
        seed: int = 0,
        exact_sum: bool | None = None,
        precision: str | None = None,
        samples: int | None = None,
        measurement: Measurement | None = None,
    ) -> None:
        check_choice("precision", precision or "32-true", PRECISIONS)
        check_range(0.01, 86_400, chunk_seconds=solver.chunk_seconds)
        if samples is not None:
            check_type("samples", samples, int)
            check_range(1, MAX_SAMPLES, samples=samples)
            solver.check_draws()
        self.samples = samples
        self.device = choose_device(device)
        self.solver = solver.to(self.device).eval()
        self.seed = seed
        self.precision = precision
        self.exact_sum = solver.exact_sum if exact_sum is None else exact_sum
        self.measurement = measurement
        self._kept: str | None = None

    @classmethod
    def load(
        cls,
        *models: PathLike | SourceModel,
        solver: str | None = None,
        device: torch.device | str | None = None,
        seed: int = 0,
        exact_sum: bool | None = None,
        precision: str | None = None,
        samples: int | None = None,
        measurement: Measurement | None = None,
        **settings: object,
    ) -> Self:
        """Combine models: bundled names, exports, checkpoints or run folders. Default: `band`.

        The models choose the solver unless `solver` names one. Further keywords, such as
        `steps=1000`, are the solver's settings. A model that is given as an object is copied.
        With `samples`, the settings that turn a draw into an estimate are off unless given.
        One diffusion prior alone gives its source and `rest`.
        """
        loaded = [model for _, model in cls.named_models(models, solver)]
        solver = solver if loaded else solver or "shrinkage"
        built = build_solver(loaded, solver, settings, draws=samples is not None)
        return cls(built, device, seed, exact_sum, precision, samples, measurement)

    @classmethod
    def named_models(
        cls, given: Sequence[PathLike | SourceModel], solver: str | None
    ) -> list[tuple[str, SourceModel]]:
        """Return the given or the default models, frozen, and the rest's if one needs it."""

        def opened(model: PathLike | SourceModel) -> tuple[str, SourceModel]:
            if isinstance(model, SourceModel):
                return model.family, copy.deepcopy(model).freeze()
            return str(model), load_model(model).freeze(fold=True)

        models = list(map(opened, given or cls.default_models))
        if cls.adds_rest and solver is None and len(models) == 1:
            _, only = models[0]
            if only.rest_model and REST not in only.sources:
                models.append(opened(only.rest_model))
        return models

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of the stems."""
        return self.solver.sources if self._kept is None else (self._kept, f"no_{self._kept}")

    def two_stems(self, source: str) -> "Separator":
        """Return a separator that gives `source`, and the sum of the others as `no_<source>`."""
        if source not in self.solver.sources:
            raise UserError(
                f"the models give {', '.join(self.solver.sources)}, and no {source}; "
                "name one of those, or a model that has it (see --list-models)"
            )
        reduced = copy.copy(self)
        reduced._kept = source
        return reduced

    def measuring(self, measurement: Measurement | None) -> Self:
        """Return a separator for recordings of another measurement."""
        changed = copy.copy(self)
        changed.measurement = measurement
        return changed

    def _reduce(self, stems: Tensor) -> Tensor:
        """Map the solver's (draw, source, …) to the stems of `sources`."""
        if self._kept is None:
            return stems
        kept = stems[:, self.solver.sources.index(self._kept)]
        return torch.stack([kept, stems.sum(1) - kept], 1)

    def __call__(self, waveform: Tensor | np.ndarray, sample_rate: int) -> dict[str, Tensor]:
        """Separate (time,), (channel, time) or (batch, channel, time) at `sample_rate` Hz."""
        x = (
            waveform.detach()
            if isinstance(waveform, Tensor)
            else torch.from_numpy(np.array(waveform))
        )
        if not x.is_floating_point() or not 1 <= x.ndim <= 3 or x.numel() == 0:
            raise UserError(
                f"the waveform is {x.dtype} of shape {tuple(x.shape)}; give floats shaped (time,), "
                "(channel, time) or (batch, channel, time)"
            )
        items = x.float().reshape(-1, *torch.atleast_2d(x).shape[-2:])
        done = [torch.cat(list(self.stream([item], sample_rate)), -1) for item in items]
        stems = torch.stack(done, -3)
        stems = stems.reshape(*stems.shape[:-3], *x.shape).to(x.dtype)
        return dict(zip(self.sources, stems.unbind(-x.ndim - 1), strict=True))

    def _chunk_bytes(self, channels: int, sample_rate: int) -> int:
        samples = channels * self.solver.chunk_seconds * len(self.solver.sources)
        return round(samples * (WORKING_BYTES * self.solver.sample_rate + 40 * sample_rate))

    def _groups(self, chunks: Iterable[Tensor], rate: int) -> Iterator[dict[int, Tensor]]:
        """Number the chunks, and yield as many at once as the solver and its device can take."""
        is_plain = self.measurement is None and self.samples is None
        is_batched = is_plain and (self.solver.one_pass or self.solver.batches_draws)
        most = MOST_CHUNKS.get(self.device.type, 1) if is_batched else 1
        numbered = enumerate(chunks)
        for number, chunk in numbered:
            count = most
            if most > 1:
                count = how_many_fit(most, self._chunk_bytes(len(chunk), rate), self.device)
            yield {number: chunk} | dict(itertools.islice(numbered, count - 1))

    def draw_batches(self, channels: int, sample_rate: int) -> list[range]:
        """Divide the numbers of the draws into batches, each of which fits into the memory."""
        count = self.samples or 1
        each = self._chunk_bytes(channels, sample_rate)
        size = how_many_fit(count, each, self.device)
        if self.device.type == "cpu":
            size = min(size, max(1, CPU_BATCH_BYTES // each))
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def stream(
        self, blocks: Iterable[Tensor], sample_rate: int, draws: range | None = None
    ) -> Iterator[Tensor]:
        """Turn (channel, time) blocks into (source, channel, time) blocks, in bounded memory.

        With `samples`, they are (sample, source, channel, time): all draws, or those in `draws`.
        """
        check_range(MIN_RATE, MAX_RATE, sample_rate=sample_rate)
        size, overlap = chunking(self.solver, sample_rate)

        def process(group: dict[int, Tensor]) -> list[Tensor]:
            for chunk in group.values():
                if len(chunk) > MAX_CHANNELS:
                    raise UserError(
                        f"the waveform has {len(chunk)} channels; put time on the last axis"
                    )
                if not chunk.isfinite().all():
                    raise UserError("the waveform holds NaN or infinite samples; remove them")
            chunks = [chunk.to(self.device) for chunk in group.values()]
            rate = int(sample_rate)

            def separate(places: Sequence[tuple[int, ...]]) -> list[Tensor]:
                generators = [
                    [seeded(self.device, self.seed, number, *place) for place in places]
                    for number in group
                ]
                if self.measurement is None:
                    stems = self._split(chunks, rate, generators)
                else:
                    start = min(group) * (size - overlap)
                    stems = [self._separate(chunks[0], rate, start, generators[0])]
                return [self._reduce(each).to(chunk.device) for each in stems]

            if self.samples is None:
                return [stems[0] for stems in separate([()])]
            batches = [draws] if draws else self.draw_batches(len(chunk), sample_rate)
            return [torch.cat([separate([(draw,) for draw in batch])[0] for batch in batches])]

        groups = self._groups(cut_chunks(blocks, size, overlap), sample_rate)
        if self.solver.one_pass or isinstance(self.solver, Shrinkage):
            stems = itertools.chain.from_iterable(streamed(process, groups, self.device))
            return cross_fade(stems, size, overlap)
        stems = itertools.chain.from_iterable(map(process, groups))
        return cross_fade(stems, size, overlap, DRAW_FADE if self.samples else 1.0)

    @torch.no_grad()
    def _split(
        self, chunks: list[Tensor], rate: int, generators: list[list[torch.Generator]]
    ) -> list[Tensor]:
        # One source alone is a restoration, which a sum would turn back into the input.
        exact = self.exact_sum and len(self.solver.sources) > 1
        return split_chunks(self.solver, chunks, rate, generators, exact, self.precision)

    @torch.no_grad()
    def _separate(
        self, chunk: Tensor, rate: int, start: int, generators: list[torch.Generator]
    ) -> Tensor:
        """Map the measured chunk at sample `start` to (generator, source, channel, time)."""
        assert self.measurement is not None
        solver = self.solver
        count = len(solver.sources)
        project = self.measurement.projection(chunk, rate, start)
        is_damaged = bool(free_samples(project, chunk, count).any())
        if is_damaged and solver.offers("invert"):
            with autocast(self.device, self.precision):
                draws = [solver.invert(chunk, rate, project, each) for each in generators]
            stems = finite(torch.stack(draws).float())
        else:
            if is_damaged and count > 1:
                chunk = repair(Shrinkage(), chunk, rate, self.measurement, start)
            (stems,) = self._split([chunk], rate, [generators])
        return torch.stack(list(map(project, stems))) if self.exact_sum else stems
