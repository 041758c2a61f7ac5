"""What happens to one chunk around its solver: offset, axes, rate, level and the exact sum."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.dsp.masks import share_residual, treble_shares
from priorsep.dsp.preparation import level_of, offset_of, principal_axes
from priorsep.dsp.stereo import follow_stems, has_faint_channel, is_narrow
from priorsep.dsp.stft import Stft
from priorsep.errors import DivergenceError, UserError
from priorsep.measurements import Measurement, free_samples
from priorsep.runtime.precision import autocast, no_autocast
from priorsep.solvers import Solver

RESIDUAL_SECONDS = 0.04  # Window of the Wiener masks that distribute the residual.
FOLLOWING_SECONDS = 0.12  # Window with which a weak second axis follows the first one's stems.
CONTEXT_SECONDS = 0.6  # Of intact sound on each side of a damaged stretch.
#: Work on a chunk that pauses for each of the solver's passes, so that chunks can share one. It
#: yields (axis, time) and whether that is a stereo pair, and is sent (draw, axis, source, time).
Work = Generator[tuple[Tensor, bool], Tensor, Tensor]


def finite(stems: Tensor) -> Tensor:
    """Return a solver's result, unless it has diverged."""
    if not stems.sum().isfinite():
        raise DivergenceError("the solver returned NaN; check the models and its settings")
    return stems


def _adds_up(stems: Tensor, mixture: Tensor) -> bool:
    """Tell whether (source, channel, time) sums to (channel, time), up to rounding."""
    return bool((stems.sum(0) - mixture).abs().max() <= 1e-6 * mixture.abs().max())


def _half_overlapping(seconds: float, sample_rate: int) -> Stft:
    window = Stft.lasting(seconds, sample_rate).window
    return Stft(window, window // 2)


def _solve(solver: Solver, mixture: Tensor, peak: Tensor, jointly: bool = False) -> Work:
    """Map (axis, time), which was divided by `peak`, to (draw, axis, source, time).

    `jointly` gives the solver two axes as a stereo pair.
    """
    scale = level_of(mixture, jointly) / solver.mixture_level
    if solver.gain is not None:
        scale = torch.ones_like(scale) / (peak * solver.gain)
    stems = yield mixture / scale, jointly
    return finite(stems.float() * scale[..., None])


def _solve_axes(solver: Solver, mixture: Tensor, peak: Tensor) -> Work:
    """Do as `_solve` does, but spare the second axis a pass of its own where possible."""
    if solver.takes_stereo and len(mixture) > 1:
        pair = yield from _solve(solver, mixture[:2], peak, jointly=True)
        if len(mixture) == 2:
            return pair
        others = yield from _solve(solver, mixture[2:], peak)
        return torch.cat([pair, others], 1)
    if not is_narrow(mixture):
        return (yield from _solve(solver, mixture, peak))
    first = yield from _solve(solver, mixture[:1], peak)
    stft = _half_overlapping(FOLLOWING_SECONDS, solver.sample_rate)
    with no_autocast(first):
        second = follow_stems(first[0, 0], mixture[1], stft)
    if second is None:
        others = yield from _solve(solver, mixture[1:], peak)
        return torch.cat([first, others], 1)
    return torch.cat([first, second[None, None]], 1)


def _completed(
    stems: Tensor, chunk: Tensor, rate: int, solver_rate: int, components: Tensor | None = None
) -> Tensor:
    """Correct (source, channel, time) to add up to the chunk; see `share_residual`."""
    if _adds_up(stems, chunk):
        return stems
    stft = _half_overlapping(RESIDUAL_SECONDS, rate)
    return share_residual(stems, chunk, stft, solver_rate / rate, components)


def _split(solver: Solver, chunk: Tensor, rate: int, draws: int, exact_sum: bool) -> Work:
    """Map a plain (channel, time) sum at `rate` Hz to (draw, source, channel, time)."""
    count = len(solver.sources)
    offset = offset_of(chunk)
    constant = offset / count if exact_sum else 0 * offset
    peak = (chunk - offset).abs().max()
    if peak < 1e-20:
        return constant.expand(draws, count, *chunk.shape).clone()
    chunk = (chunk - offset) / peak
    with no_autocast(chunk):
        axes = principal_axes(chunk)
        if solver.takes_stereo and axes.shape == (2, 2):  # Training rotates, and never mirrors.
            axes[:, 1] *= (axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0]).sign()
        mixture = resample(axes.T @ chunk, rate, solver.sample_rate)
        # The loud channels' stems say nothing of what a faint one holds alone.
        is_apart = has_faint_channel(chunk, axes)
    takes_pair = solver.takes_stereo and len(chunk) == 2
    solve = _solve_axes if solver.one_pass and (takes_pair or not is_apart) else _solve
    found = yield from solve(solver, mixture, peak)

    def on_channels(solved: Tensor) -> Tensor:
        """Map the solver's (source, axis, time) to the chunk's (source, channel, time)."""
        with no_autocast(chunk):
            components = fit_length(resample(solved, solver.sample_rate, rate), chunk.shape[-1])
            stems = axes[:, :1] * components[:, :1]
            for index in range(1, axes.shape[1]):  # A product of such thin matrices is slower.
                stems.addcmul_(axes[:, index, None], components[:, index, None])
        if not exact_sum:
            return stems
        if is_apart:
            channels = zip(stems.split(1, 1), chunk.split(1), strict=True)
            return torch.cat([_completed(*pair, rate, solver.sample_rate) for pair in channels], 1)
        if rate > solver.sample_rate and axes.shape[1] == len(chunk) and _adds_up(solved, mixture):
            stft = _half_overlapping(RESIDUAL_SECONDS, solver.sample_rate)
            shares = treble_shares(solved, stft, chunk.shape[-1])  # Only the treble is missing.
            return stems.addcmul_(shares[:, None], chunk - stems.sum(0))
        return _completed(stems, chunk, rate, solver.sample_rate, components)

    done = [on_channels(solved).mul_(peak).add_(constant) for solved in found.transpose(1, 2)]
    return torch.stack(done) if len(done) > 1 else done[0][None]


def _run_solver(
    solver: Solver,
    mixtures: Sequence[Tensor],
    generators: Sequence[Sequence[torch.Generator]],
    jointly: bool,
) -> Sequence[Tensor]:
    """Map each (axis, time) to (generator, axis, source, time): in one call, if the solver can."""
    call = solver.forward_stereo if jointly else solver
    inputs = [x[None] if jointly else x for x in mixtures for _ in generators[0]]
    noises = [generator for own in generators for generator in own]
    if len(inputs) > 1 and solver.batches_draws and not jointly:
        stems = solver(torch.cat(inputs), noises)
    elif solver.one_pass:
        stems = call(torch.cat(inputs), noises[0])
    else:
        stems = torch.cat([call(x, noise) for x, noise in zip(inputs, noises, strict=True)])
    stems = stems.transpose(1, 2) if jointly else stems.unflatten(0, (len(inputs), -1))
    return stems.chunk(len(mixtures))


def split_chunks(
    solver: Solver,
    chunks: Sequence[Tensor],
    rate: int,
    generators: Sequence[Sequence[torch.Generator]],
    exact_sum: bool,
    precision: str | None,
) -> list[Tensor]:
    """Map each plain (channel, time) sum at `rate` Hz to (generator, source, channel, time).

    Each chunk has generators of its own, and gets the stems that it would get alone.
    """
    if not solver.offers("forward") or (solver.offers("invert") and len(solver.sources) == 1):
        raise UserError(
            f"the {solver.name} solver has only {solver.sources[0]}, and a sum needs a model for "
            "each of at least 2 sources; give one more model, or use restore"
        )
    works = [_split(solver, chunk, rate, len(generators[0]), exact_sum) for chunk in chunks]
    done: dict[int, Tensor] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(works)))
    while answers:
        alike: dict[tuple[bool, torch.Size], dict[int, Tensor]] = {}
        for index, answer in answers.items():
            try:
                mixture, jointly = works[index].send(answer)
                alike.setdefault((jointly, mixture.shape), {})[index] = mixture
            except StopIteration as end:
                done[index] = end.value
        answers = {}
        for (jointly, _), mixtures in alike.items():
            own = [generators[index] for index in mixtures]
            with autocast(chunks[0].device, precision):
                stems = _run_solver(solver, list(mixtures.values()), own, jointly)
            answers.update(zip(mixtures, stems, strict=True))
    return [done[index] for index in range(len(works))]


def _stretches(flags: Tensor, context: int) -> Iterator[slice]:
    """Yield the parts of (time,) that hold its true values, with `context` samples around them."""
    places = flags.nonzero()[:, 0]
    breaks = nn.functional.pad(places.diff() > 2 * context, (1, 1), value=True)
    if len(places):
        for first, last in zip(places[breaks[:-1]], places[breaks[1:]], strict=True):
            yield slice(max(0, int(first) - context), int(last) + 1 + context)


def repair(
    solver: Solver,
    chunk: Tensor,
    rate: int,
    measurement: Measurement,
    start: int,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Return the sum of the sources of the (channel, time) chunk that begins at sample `start`.

    The solver sees only the damaged stretches, and all intact samples stay as they are.
    """
    free = free_samples(measurement.projection(chunk, rate, start), chunk, len(solver.sources))
    repaired = chunk.clone()
    for stretch in _stretches(free.any(0), round(CONTEXT_SECONDS * rate)):
        part = chunk[:, stretch]
        project = measurement.projection(part, rate, start + stretch.start)
        total = project(finite(solver.invert(part, rate, project, generator).float())).sum(0)
        repaired[:, stretch] = total.where(free[:, stretch], part)
    return repaired
