"""Separation and restoration with one denoiser for each source, in a few dozen steps."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.dsp.envelope import mixture_envelope, shaped_noise
from priorsep.dsp.masks import apply_masks, treble_shares
from priorsep.dsp.preparation import level_of, offset_of
from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import DivergenceError, UserError, check_choice, check_range
from priorsep.measurements import Projection
from priorsep.models.base import REST
from priorsep.models.diffusion import DiffusionPrior
from priorsep.models.protocols import Score, ShapedDenoiser
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import Generators, noise_like
from priorsep.runtime.threads import side_by_side
from priorsep.settings import refuse_unused_arguments
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.choosing import asked_settings
from priorsep.solvers.iterations import Denoiser, admm, isdm, renoise
from priorsep.solvers.langevin import common_noise_range
from priorsep.solvers.shrinkage import Shrinkage
from priorsep.solvers.splitting import within_memory

KARRAS_RHO = 7
RUMBLE_SECONDS = 0.25  # The window that cuts it off.
#: Among three sources or more, ADMM can empty the stem whose prior fits worst. So it starts from
#: as many steps without the dual, and this number of such steps share out what no prior claims.
SETTLING_STEPS = 3
DOUBT = 0.025  # An empty source is told of 0.5 dB more noise.
LEAST_SHARE = 0.01  # Of an equal one. Without it, a stem that is empty would stay so.


class Schedule(NamedTuple):
    """Falling noise levels, in dB against an equal share of the mixture, and their number."""

    high_db: float
    low_db: float
    steps: int
    relaxation: float = 1.0


SPLITTING_SHAPED = Schedule(8.0, 0.0, 12, 1.3)
SPLITTING_SMALL = Schedule(4.0, -4.0, 20)  # Small priors converge more slowly, and cost less.
SMALL_WEIGHTS = 2_000_000  # Of both priors together.
SPLITTING_REST = Schedule(8.0, 0.0, 12)
REST_START = 0.4  # Its share of the mixture. With a half, it keeps parts of the one named source.
SPLITTING_CROWDED = Schedule(4.0, 0.0, 9)
SPLITTING_WHITE = Schedule(5.0, -20.0, 60)
MENDING = Schedule(-10.0, -25.0, 30, 1.5)  # It starts from shrinkage, and so needs little noise.
RENOISING_SHAPED = Schedule(4.0, -12.0, 20)
#: The levels of the steps that turn an estimate into a draw, which are twice as many.
DRAWING_SHAPED_DB = (-2.0, -14.0)
DRAWING_WHITE_DB = (3.0, -25.0)


class Diffusion(Solver):
    """Finds sources that their priors' denoisers leave alone, and that explain the recording.

    Its methods are `admm`, `renoise` and `isdm`, whose functions give the equations. For any
    measurement but the plain sum, it starts from untrained `Shrinkage`. Settings that are left out
    follow from the priors. For the setting, see Mariani et al., https://arxiv.org/abs/2302.02257.

    Args:
        priors: Models with a score, such as diffusion priors. One is enough to restore a solo.
            A diffusion prior of `rest` takes on the others' rate and level.
        steps: Number of noise levels.
        method: Default: `admm` for diffusion priors, and otherwise `renoise`.
        shaped: The noise follows the mixture's smoothed spectrogram, so that loud and faint parts
            are assigned together. Default: if there are several priors, and all trained that way.
        max_noise_db: Highest noise level, against the mixture divided by the number of sources.
        min_noise_db: Lowest noise level.
        temperature: Scales the noise's variance. 0 gives an estimate, and 1 a posterior sample.
            Above 0, `admm` goes on from its estimate with twice as many `renoise` steps.
        chains: 1 gives a posterior sample. More give their mean, which scores higher.
        churn: For `isdm`, the S_churn of Karras et al. (2022): the noise added over all steps.
        corrections: For `isdm`, how often each step is undone by fresh noise and taken again.
        chunk_seconds: Longest piece to separate at once.
        draws: Whether its results are to be posterior samples.
    """

    draw_settings: ClassVar = {"temperature": 1.0, "chains": 1}
    batches_draws = True

    def __init__(
        self,
        priors: Sequence[Score],
        steps: int | None = None,
        method: Literal["admm", "renoise", "isdm"] | None = None,
        shaped: bool | None = None,
        max_noise_db: float | None = None,
        min_noise_db: float | None = None,
        temperature: float | None = None,
        chains: int = 1,
        churn: float = 40.0,
        corrections: int = 0,
        chunk_seconds: float = 12.0,
        draws: bool = False,
    ) -> None:
        priors = _with_rest_matched(priors)
        sample_rate = check_models("diffusion", priors, Score, least=1)
        sources = [name for prior in priors for name in prior.sources]
        super().__init__(sources, sample_rate, expected_level(priors))
        self.priors = as_submodules(priors)
        given = {
            "steps": steps,
            "method": method,
            "shaped": shaped,
            "max_noise_db": max_noise_db,
            "min_noise_db": min_noise_db,
            "temperature": temperature,
        }
        given = {key: x for key, x in given.items() if x is not None}
        used, self.relaxation = self._resolved(given, draws)
        self.chosen |= used
        self.method = used["method"]
        self.temperature = used["temperature"]
        check_choice("method", self.method, ["admm", "renoise", "isdm"])
        check_range(2, 10**7, steps=used["steps"])
        check_range(1, 10**7, chains=chains)
        check_range(0, 10, temperature=self.temperature)
        check_range(0, 10**6, churn=churn, corrections=corrections)
        check_range(-200, 200, max_noise_db=max_noise_db, min_noise_db=min_noise_db)
        refuse = functools.partial(refuse_unused_arguments, Diffusion, f"with method {self.method}")
        if self.method == "isdm":
            refuse(shaped=shaped or None, temperature=None if temperature == 1 else temperature)
        else:
            refuse(churn=churn, corrections=corrections)
            if self.temperature == 0:
                refuse_unused_arguments(Diffusion, "at temperature 0", chains=chains)
        self.hop = math.lcm(*(prior.hop for prior in priors))
        self.grids = _grids(priors) if used["shaped"] else []
        self.chains = chains
        self.churn = churn
        self.corrections = corrections
        self.chunk_seconds = chunk_seconds
        self.levels = self._levels(used["max_noise_db"], used["min_noise_db"], used["steps"])

    @property
    def _share(self) -> float:
        return self.mixture_level / len(self.sources)

    def _resolved(self, given: dict[str, Any], draws: bool) -> tuple[dict[str, Any], float]:
        """Return the given settings with those that suit the priors, and ADMM's relaxation."""
        priors = self.priors
        are_denoisers = all(isinstance(prior, ShapedDenoiser) for prior in priors)
        if not are_denoisers:
            asked = asked_settings(type(self), priors, draws)
            given = {key: asked[key] for key in asked.keys() & {"steps", "temperature"}} | given
        method = given.get("method", "admm" if are_denoisers else "renoise")
        several = len(self.sources) > 1
        can_shape = are_denoisers and all(getattr(p, "knows_shapes", True) for p in priors)
        shaped = given.get("shaped", several and can_shape and method != "isdm")
        temperature = 0.0
        if method == "admm" and shaped and len(self.sources) > 2:
            schedule = SPLITTING_CROWDED
        elif method == "admm" and shaped and REST in self.sources:
            schedule = SPLITTING_REST
        elif method == "admm" and shaped:
            weights = sum(weight.numel() for weight in cast(nn.Module, priors).parameters())
            schedule = SPLITTING_SMALL if weights < SMALL_WEIGHTS else SPLITTING_SHAPED
        elif method == "admm":
            schedule = SPLITTING_WHITE if several else MENDING
        elif shaped:
            schedule = RENOISING_SHAPED
        else:
            low, high = common_noise_range([[prior] for prior in priors])
            high_db, low_db = (20 * math.log10(level / self._share) for level in (high, low))
            schedule = Schedule(high_db, low_db, 150)
            temperature = 0.2 if are_denoisers and method == "renoise" else 1.0
        suited = {
            "steps": schedule.steps,
            "method": method,
            "shaped": shaped,
            "max_noise_db": schedule.high_db,
            "min_noise_db": schedule.low_db,
            "temperature": 1.0 if draws else temperature,
        }
        return suited | given, schedule.relaxation

    def _levels(self, high_db: float, low_db: float, steps: int) -> list[float]:
        """Return the falling levels σ. For shaped noise, they are those of a flat envelope."""
        high, low = (self._share * 10 ** (db / 20) for db in (high_db, low_db))
        if not low < high:
            raise UserError(
                f"the noise would have to fall from σ = {high:.3g} to {low:.3g}; put max_noise_db "
                "above min_noise_db, and use priors trained on a range of levels"
            )
        if self.method == "isdm":
            roots = np.linspace(high ** (1 / KARRAS_RHO), low ** (1 / KARRAS_RHO), steps)
            return cast(list[float], (roots**KARRAS_RHO).tolist())
        return cast(list[float], np.geomspace(high, low, steps).tolist())

    def _denoiser(self, outlines: Mapping[Stft, Tensor], mixture: Tensor | None = None) -> Denoiser:
        """Denoise (batch, source, time), of white noise or of (batch, frame, bin) `outlines`.

        With a (batch, time) `mixture`, the outlines grow by the `_doubts` about each source.
        """

        def denoise(x: Tensor, level: float) -> Tensor:
            parts = x.split([len(prior.sources) for prior in self.priors], 1)
            doubts = [1.0] * len(parts) if mixture is None else _doubts(x, mixture).unbind(1)

            def work(index: int) -> Tensor:
                prior, part = self.priors[index], parts[index]
                if outlines:
                    shaped = cast(ShapedDenoiser, prior)
                    variance = level**2 * doubts[index] * outlines[shaped.stft]
                    return shaped.denoise_shaped(part, variance)
                return part + level**2 * prior.score(part, part.new_full((len(part),), level))

            return torch.cat(side_by_side(work, range(len(parts)), x.device), 1)

        return denoise

    def _solve(
        self,
        mixture: Tensor,
        project: Callable[[Tensor], Tensor],
        generator: Generators,
        mends: bool = False,
    ) -> Tensor:
        """Map a (batch, time) sum of whole hops, or with `mends` a guess at it, to its sources."""
        count = len(self.sources)
        shares = [1 / count] * count
        if count == 2 and REST in self.sources:
            shares = [REST_START if name == REST else 1 - REST_START for name in self.sources]
        x = torch.stack([share * mixture for share in shares], 1)
        grids = self.grids
        outlines = {grid: mixture_envelope(mixture / self.mixture_level, grid) for grid in grids}
        denoise = self._denoiser(outlines)
        levels = self.levels

        def noise() -> Tensor:
            unit = math.sqrt(self.temperature) * noise_like(x, generator)
            return shaped_noise(unit, outlines[grids[0]][:, None], grids[0]) if grids else unit

        def share_out(found: Tensor) -> Tensor:
            """Give what no prior claims to the sources that sound there."""
            unclaimed = mixture - found.sum(1)
            return found + apply_masks(unclaimed, power_of(grids[0](found)), grids[0])

        if self.method == "isdm":
            return isdm(mixture, count, denoise, levels, self.churn, self.corrections, generator)
        if self.method == "admm":
            is_crowded = count > 2 and bool(grids)
            if is_crowded:
                x = renoise(x, denoise, project, track(levels, "Starting"))
            if count > 1:
                finish = share_out if grids and not (is_crowded or mends) else None
                is_named_pair = count == 2 and REST not in self.sources
                split = self._denoiser(outlines, mixture if grids and is_named_pair else None)
                x = admm(x, split, project, track(levels, "Diffusion"), self.relaxation, finish)
            if is_crowded:
                x = renoise(x, denoise, project, levels[-1:] * SETTLING_STEPS)
            if mends:
                x = _onto_sum(x, mixture)
                faint = self._levels(MENDING.high_db, MENDING.low_db, MENDING.steps)
                mending = track(faint if count > 1 else levels, "Mending")
                x = admm(x, self._denoiser({}), project, mending, MENDING.relaxation)
            if not self.temperature:
                return x
            high_db, low_db = DRAWING_SHAPED_DB if grids else DRAWING_WHITE_DB
            levels = self._levels(high_db, low_db, 2 * len(levels))
        added = noise if self.temperature else None
        return renoise(x, denoise, project, track(levels, "Diffusion"), added)

    def _checked(self, stems: Tensor, mixture: Tensor) -> Tensor:
        if not stems.abs().max() < 1e3 * (mixture.abs().max() + self.levels[0]):
            raise DivergenceError(
                "the diffusion chain diverged; use priors trained on the noise levels that it "
                "visits, or the langevin solver, which clips their scores"
            )
        return stems

    def _split(self, mixture: Tensor, generator: Generators) -> Tensor:
        """Map a (batch, time) sum to its (batch, source, time) sources."""
        length = mixture.shape[-1]
        padded = nn.functional.pad(mixture, (0, -length % self.hop))
        padded = padded.repeat_interleave(self.chains, 0)
        project = functools.partial(_onto_sum, mixture=padded)
        stems = self._checked(self._solve(padded, project, generator), mixture)
        return stems[..., :length].unflatten(0, (-1, self.chains)).mean(1)

    @within_memory
    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: Generators = None) -> Tensor:
        named = [prior for prior in self.priors if REST not in prior.sources]
        edge = min((getattr(prior, "rumble_hz", 0.0) for prior in named), default=0.0)
        if not edge or REST not in self.sources:
            return self._split(mixture, generator)
        stft = Stft.lasting(RUMBLE_SECONDS, self.sample_rate)
        spectrum = stft(mixture)
        spectrum[:, : math.ceil(edge * stft.window / self.sample_rate)] = 0
        above = stft.inverse(spectrum, mixture.shape[-1])
        gain = mixture.norm(dim=1) / above.norm(dim=1).clamp(min=1e-9)  # Back to the priors' level.
        gain = gain.clamp(min=1)[:, None]
        stems = self._split(gain * above, generator) / gain[:, None]
        stems[:, self.sources.index(REST)] += mixture - above
        return stems

    @torch.no_grad()
    def invert(
        self,
        recording: Tensor,
        sample_rate: int,
        project: Projection,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """The priors work at their own rate. Above their band, shrinkage's result stays."""
        if self.method == "isdm":
            raise UserError("isdm only splits a plain sum; set method to admm or renoise")
        count = len(self.sources)

        def as_one(total: Tensor) -> Tensor:
            return project(total.expand(count, -1, -1) / count).sum(0, keepdim=True)

        guess = Shrinkage().invert(recording, sample_rate, as_one)[0]
        offset = offset_of(guess)
        scale = level_of(guess - offset) / self.mixture_level

        def down(x: Tensor) -> Tensor:
            low = resample(x / scale, sample_rate, self.sample_rate)
            return nn.functional.pad(low, (0, -low.shape[-1] % self.hop))

        def up(x: Tensor) -> Tensor:
            return scale * fit_length(resample(x, self.sample_rate, sample_rate), guess.shape[-1])

        mixture = down(guess - offset)
        treble = guess - offset - up(mixture)
        grid = Stft.lasting(0.04, self.sample_rate)

        def recorded(x: Tensor) -> Tensor:
            """Map (channel, source, time) to the recording's (source, channel, time)."""
            x = x.transpose(0, 1)
            shares = treble_shares(x, grid, guess.shape[-1])[:, None] if count > 1 else 1
            return up(x) + shares * treble + offset / count

        def project_low(x: Tensor) -> Tensor:
            sources = recorded(x)
            return x + down(project(sources) - sources).transpose(0, 1)

        chains = [self._solve(mixture, project_low, generator, True) for _ in range(self.chains)]
        return project(recorded(self._checked(torch.stack(chains).mean(0), mixture)))


def _onto_sum(x: Tensor, mixture: Tensor) -> Tensor:
    """Give each of (batch, source, time) an equal part of what they lack of (batch, time)."""
    return x + (mixture[:, None] - x.sum(1, keepdim=True)) / x.shape[1]


def _doubts(x: Tensor, mixture: Tensor) -> Tensor:
    """Map (batch, source, time) and their (batch, time) sum to (batch, source, 1, 1) noise gains.

    Two priors often model a sound almost equally well. A source that is faint in the rest of the
    recording is then the less likely one, so its prior is told of a little more noise.
    """
    power = _onto_sum(x, mixture).square().mean(2) + 1e-20  # The projection removes the dual.
    shares = power / power.mean(1, keepdim=True)
    return (shares + LEAST_SHARE)[..., None, None] ** -DOUBT


def _grids(priors: Sequence[Score]) -> list[Stft]:
    """Return the transforms on which the priors take a noise's variance, each once."""
    grids = [prior.stft for prior in priors if isinstance(prior, ShapedDenoiser)]
    if len(grids) < len(priors):
        raise UserError("shaped noise needs diffusion priors alone; set shaped to false")
    return list(dict.fromkeys(grids))


def _with_rest_matched(priors: Sequence[Score]) -> list[Score]:
    """Give a prior of the rest the others' rate and level: general sound has no set pitch."""
    named = [prior for prior in priors if REST not in prior.sources]
    matched = list(priors)
    for index, prior in enumerate(priors):
        if named and isinstance(prior, DiffusionPrior) and REST in prior.sources:
            rest = matched[index] = copy.deepcopy(prior)
            rest.sample_rate = named[0].sample_rate
            rest.level.fill_(expected_level(named) / math.sqrt(len(named)))
    return matched
