"""Separation of audio as it comes: any rate, level, channel count and length."""

import copy
from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.chunking import cross_fade, cut_chunks, fit_length
from priorsep.audio.reading import MAX_CHANNELS, MAX_RATE, MIN_RATE
from priorsep.audio.resampling import resample
from priorsep.dsp.masks import share_residual, treble_shares
from priorsep.dsp.preparation import level_of, offset_of, principal_axes
from priorsep.dsp.stereo import follow_stems, has_faint_channel, is_narrow
from priorsep.dsp.stft import Stft
from priorsep.errors import DivergenceError, UserError, check_choice, check_range
from priorsep.files import PathLike
from priorsep.models import SourceModel
from priorsep.pretrained import DEFAULT_MODEL
from priorsep.runtime.devices import choose_device
from priorsep.runtime.precision import PRECISIONS, autocast, no_autocast
from priorsep.runtime.seeding import seeded
from priorsep.runtime.threads import streamed
from priorsep.settings import check_type
from priorsep.solvers import Solver, build_solver
from priorsep.storage import load_model

OVERLAP = 1 / 8  # Of a chunk.
ONE_PASS_OVERLAP = 0.5  # At most, in seconds, for solvers that give the same answer on both sides.
DRAW_FADE = 0.01  # Of the overlap. A blend of two draws has too little variance to be one.
MAX_SAMPLES = 100_000
RESIDUAL_SECONDS = 0.04  # Window of the Wiener masks that distribute the residual.
FOLLOWING_SECONDS = 0.12  # Window with which a weak second axis follows the first one's stems.


def _adds_up(stems: Tensor, mixture: Tensor) -> bool:
    """Tell whether (source, channel, time) sums to (channel, time), up to rounding."""
    return bool((stems.sum(0) - mixture).abs().max() <= 1e-6 * mixture.abs().max())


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
        device: Where the solver runs. Only one chunk is there at a time. Default: a GPU if
            there is one.
        seed: The same seed and input give the same stems.
        exact_sum: Distribute the residual, such as the band above the solver's rate, so that the
            stems add up to the input. Default: the solver's choice, normally yes.
        precision: `bf16-mixed` is faster where the hardware has it. Default: float32, or that of
            the caller's autocast.
        samples: Give this many draws from the posterior in place of one estimate. Each stem then
            has a first axis of that length. A draw depends on its number, and not on their count.
    """

    def __init__(
        self,
        solver: Solver,
        device: torch.device | str | None = None,
        seed: int = 0,
        exact_sum: bool | None = None,
        precision: str | None = None,
        samples: int | None = None,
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
        **settings: object,
    ) -> "Separator":
        """Combine models: bundled names, exports, checkpoints or run folders. Default: `band`.

        The models choose the solver unless `solver` names one. Further keywords, such as
        `steps=1000`, are the solver's settings. A model that is given as an object is copied.
        With `samples`, the settings that turn a draw into an estimate are off unless given.
        """
        loaded = [
            copy.deepcopy(model).freeze()
            if isinstance(model, SourceModel)
            else load_model(model).freeze(fold=True)
            for model in models or [DEFAULT_MODEL]
        ]
        built = build_solver(loaded, solver, settings, draws=samples is not None)
        return cls(built, device, seed, exact_sum, precision, samples)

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

    def _reduce(self, stems: Tensor) -> Tensor:
        """Map the solver's (source, …) to the stems of `sources`."""
        if self._kept is None:
            return stems
        kept = stems[self.solver.sources.index(self._kept)]
        return torch.stack([kept, stems.sum(0) - kept])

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

    def stream(self, blocks: Iterable[Tensor], sample_rate: int) -> Iterator[Tensor]:
        """Turn (channel, time) blocks into (source, channel, time) blocks, in bounded memory.

        With `samples`, they are (sample, source, channel, time).
        """
        check_range(MIN_RATE, MAX_RATE, sample_rate=sample_rate)
        size, overlap = chunking(self.solver, sample_rate)

        def separate(chunk: Tensor, *place: int) -> Tensor:
            generator = seeded(self.device, self.seed, *place)
            stems = self._separate(chunk.to(self.device), int(sample_rate), generator)
            return self._reduce(stems).to(chunk.device)

        def process(numbered: tuple[int, Tensor]) -> Tensor:
            number, chunk = numbered
            if len(chunk) > MAX_CHANNELS:
                raise UserError(
                    f"the waveform has {len(chunk)} channels; put time on the last axis"
                )
            if not chunk.isfinite().all():
                raise UserError("the waveform holds NaN or infinite samples; remove them")
            if self.samples is None:
                return separate(chunk, number)
            return torch.stack([separate(chunk, number, draw) for draw in range(self.samples)])

        chunks = enumerate(cut_chunks(blocks, size, overlap))
        if self.solver.one_pass:
            return cross_fade(streamed(process, chunks, self.device), size, overlap)
        return cross_fade(map(process, chunks), size, overlap, DRAW_FADE if self.samples else 1.0)

    def _solve(
        self, mixture: Tensor, peak: Tensor, generator: torch.Generator, jointly: bool = False
    ) -> Tensor:
        """Map (axis, time), which was divided by `peak`, to (axis, source, time).

        `jointly` gives the solver two axes as a stereo pair.
        """
        solver = self.solver
        scale = level_of(mixture, jointly) / solver.mixture_level
        if solver.gain is not None:
            scale = torch.ones_like(scale) / (peak * solver.gain)
        with autocast(self.device, self.precision):
            if jointly:
                stems = solver.forward_stereo(mixture[None] / scale, generator)[0].transpose(0, 1)
            else:
                stems = solver(mixture / scale, generator)
        stems = stems.float() * scale[..., None]
        if not stems.sum().isfinite():
            raise DivergenceError("the solver returned NaN; check the models and its settings")
        return stems

    def _solve_axes(self, mixture: Tensor, peak: Tensor, generator: torch.Generator) -> Tensor:
        """Do as `_solve` does, but spare the second axis a pass of its own where possible."""
        if self.solver.takes_stereo and len(mixture) > 1:
            pair = self._solve(mixture[:2], peak, generator, jointly=True)
            if len(mixture) == 2:
                return pair
            return torch.cat([pair, self._solve(mixture[2:], peak, generator)])
        if not is_narrow(mixture):
            return self._solve(mixture, peak, generator)
        first = self._solve(mixture[:1], peak, generator)[0]
        window = Stft.lasting(FOLLOWING_SECONDS, self.solver.sample_rate).window
        with no_autocast(first):
            second = follow_stems(first, mixture[1], Stft(window, window // 2))
        if second is None:
            second = self._solve(mixture[1:], peak, generator)[0]
        return torch.stack([first, second])

    def _complete(
        self, stems: Tensor, chunk: Tensor, rate: int, components: Tensor | None = None
    ) -> Tensor:
        """Correct (source, channel, time) to add up to the chunk; see `share_residual`."""
        if _adds_up(stems, chunk):
            return stems
        window = Stft.lasting(RESIDUAL_SECONDS, rate).window
        band = self.solver.sample_rate / rate
        return share_residual(stems, chunk, Stft(window, window // 2), band, components)

    def _add_treble(self, stems: Tensor, chunk: Tensor, solved: Tensor) -> Tensor:
        """Do as `_complete` does, in place, given (source, axis, time) at the solver's rate."""
        window = Stft.lasting(RESIDUAL_SECONDS, self.solver.sample_rate).window
        shares = treble_shares(solved, Stft(window, window // 2), chunk.shape[-1])
        return stems.addcmul_(shares[:, None], chunk - stems.sum(0))

    @torch.no_grad()
    def _separate(self, chunk: Tensor, rate: int, generator: torch.Generator) -> Tensor:
        """Map one (channel, time) chunk to (source, channel, time)."""
        solver = self.solver
        count = len(solver.sources)
        offset = offset_of(chunk)
        constant = offset / count if self.exact_sum else 0 * offset
        peak = (chunk - offset).abs().max()
        if peak < 1e-20:
            return constant.expand(count, *chunk.shape).clone()
        chunk = (chunk - offset) / peak
        with no_autocast(chunk):
            axes = principal_axes(chunk)
            if solver.takes_stereo and axes.shape == (2, 2):  # Training rotates, and never mirrors.
                axes[:, 1] *= (axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0]).sign()
            mixture = resample(axes.T @ chunk, rate, solver.sample_rate)
            # The loud channels' stems say nothing of what a faint one holds alone.
            is_apart = has_faint_channel(chunk, axes)
        solve = self._solve_axes if solver.one_pass and not is_apart else self._solve
        solved = solve(mixture, peak, generator).transpose(0, 1)
        with no_autocast(chunk):
            components = resample(solved, solver.sample_rate, rate)
            components = fit_length(components, chunk.shape[-1])
            stems = axes[:, :1] * components[:, :1]
            for index in range(1, axes.shape[1]):  # A product of such thin matrices is slower.
                stems.addcmul_(axes[:, index, None], components[:, index, None])
        has_all_axes = axes.shape[1] == len(chunk)
        lacks_only_treble = rate > solver.sample_rate and has_all_axes and _adds_up(solved, mixture)
        if self.exact_sum and is_apart:
            channels = zip(stems.split(1, 1), chunk.split(1), strict=True)
            stems = torch.cat([self._complete(*channel, rate) for channel in channels], 1)
        elif self.exact_sum and lacks_only_treble:
            stems = self._add_treble(stems, chunk, solved)
        elif self.exact_sum:
            stems = self._complete(stems, chunk, rate, components)
        return stems.mul_(peak).add_(constant)
