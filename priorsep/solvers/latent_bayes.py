"""Separation by Bayesian inference over the tokens of an LQ-VAE (Mancusi et al., 2021)."""

import functools
import logging
import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import torch
from torch import Tensor

from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.protocols import Codec, NextToken
from priorsep.runtime.memory import how_many_fit
from priorsep.runtime.precision import no_autocast
from priorsep.runtime.progress import track
from priorsep.settings import as_stored, refuse_unused_arguments
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.splitting import within_memory
from priorsep.solvers.token_posterior import Likelihood, best_pairs, resample, sample_with_evidence

log = logging.getLogger("priorsep")
CODEC_CEILING = "codec ceiling (oracle)"
RESAMPLE_EVERY = 4  # Steps. Each resampling copies the priors' caches.


def rejection_scores(log_priors: Tensor, decoded: Tensor, mixture: Tensor, alpha: float) -> Tensor:
    """Score every cross-pair of candidates, as (candidate, candidate).

    The priors are normalised over the candidates. The waveform likelihood is scaled to their
    mean size and then weighted by α, so 0 ranks by the priors alone.

    Args:
        log_priors: (2, candidate) for each token.
        decoded: (2, candidate, time), as they would be in the mixture.
        mixture: (time,).
        alpha: α.
    """
    first, second = log_priors.log_softmax(1)
    prior = first[:, None] + second
    with no_autocast(mixture):
        errors = torch.cdist(mixture - decoded[0], decoded[1]).square()
    return prior + alpha * errors * prior.mean() / errors.mean().clamp(min=1e-20)


def _best_pair(log_priors: Tensor, decoded: Tensor, mixture: Tensor, alpha: float) -> Tensor:
    """Return the (2, 1, time) candidates that `rejection_scores` ranks first."""
    best = int(rejection_scores(log_priors, decoded, mixture, alpha).argmax())
    first, second = divmod(best, decoded.shape[1])
    return torch.stack([decoded[0, first], decoded[1, second]])[:, None]


class LatentBayes(Solver):
    """Explains the tokens of a mixture (x₁ + x₂)/2 by two token sequences, step by step.

    p(z₁, z₂ | m) ∝ p₁(z₁)·p₂(z₂)·N(m; B(½e(z₁) + ½e(z₂)), σ²I), with B the quantiser (Mancusi
    et al., 2021, §4.1 and eq. 5).

    References:
        Mancusi et al. (2021), https://arxiv.org/abs/2110.05313

    Args:
        priors: Two token priors of one codec.
        search: `sample` draws from each step's exact posterior; `beam` keeps the best sequences.
        likelihood: `gaussian` is the paper's. `counted` uses the triples of the codec's training.
        candidates: Sequences sampled, in as many groups as memory asks for; or the beam's width.
        sigma: Standard deviation of the Gaussian likelihood. Default: the distance between a code
            and its nearest neighbour (the median over codes).
        smoothing: Weight of the Gaussian beside the counts, in observations.
        weight: Exponent of the likelihood.
        pairs: The beam considers this many of the likeliest pairs at each step.
        select: `rejection` picks one pair of candidates; `mean` averages all; `draw` takes one
            pair at random.
        alpha: Weight of the waveform likelihood in the rejection.
        output: `decoded` is the codec's output. `mask` uses that to mask the mixture, so the
            codec's error is no ceiling.
        mask_seconds: Rough length of the mask's window.
        chunk_seconds: Longest piece to separate at once. It may exceed the priors' context.
        gain: Take the mixture times this, where the paper has ½ for a sum. Default: bring each
            chunk to the priors' training level.
        other_alphas: A test also scores rejection with each of these, on the same candidates.
        particles: Sampled candidates compete in groups of this many: those that foresaw the
            mixture's tokens replace those that did not. 1 is the paper's independent samples.
        temperature: Divides the priors' log-probabilities. Silence is the easiest thing to predict,
            so weak priors drift into it. A little above 1 keeps them out.
    """

    draw_settings: ClassVar = {"select": "draw", "output": "decoded", "temperature": 1.0}

    def __init__(
        self,
        priors: Sequence[NextToken],
        search: Literal["sample", "beam"] = "sample",
        likelihood: Literal["gaussian", "counted"] = "gaussian",
        candidates: int = 64,
        sigma: float | None = None,
        smoothing: float = 1.0,
        weight: float = 1.0,
        pairs: int = 4096,
        select: Literal["rejection", "mean", "draw"] = "mean",
        alpha: float = 0.0,
        output: Literal["mask", "decoded"] = "mask",
        mask_seconds: float = 0.1,
        chunk_seconds: float = 8.0,
        gain: float | None = None,
        other_alphas: list[float] | None = None,
        particles: int = 1,
        temperature: float = 1.0,
    ) -> None:
        sample_rate = check_models("latent_bayes", priors, NextToken)
        if len(priors) != 2:
            raise UserError(
                f"latent_bayes separates two sources, not {len(priors)}: its sum table covers "
                "pairs of codes, and each further source would multiply it by K; give two models"
            )
        fingerprints = [prior.codec.fingerprint() for prior in priors]
        if fingerprints[0] != fingerprints[1]:
            raise UserError(
                f"the priors belong to different codecs ({' and '.join(fingerprints)}), so their "
                "tokens do not add up; train both with one model.codec"
            )
        check_choice("search", search, ["sample", "beam"])
        check_choice("likelihood", likelihood, ["gaussian", "counted"])
        check_choice("select", select, ["rejection", "mean", "draw"])
        check_choice("output", output, ["mask", "decoded"])
        check_range(1, 2**28, candidates=candidates, pairs=pairs, particles=particles)
        check_range(1e-9, 1e9, sigma=sigma, smoothing=smoothing, weight=weight)
        check_range(0.002, 10, mask_seconds=mask_seconds)
        check_range(0.01, 100, temperature=temperature)
        check_range(0, 1e9, alpha=alpha, other_alphas=min(other_alphas or [0]))
        refuse = functools.partial(refuse_unused_arguments, LatentBayes)
        if search == "sample":
            refuse("with search sample", pairs=pairs)
        else:
            refuse("with search beam", particles=particles)
            if candidates > pairs:
                refuse(f"above pairs, which is {pairs}", candidates=candidates)
        if likelihood == "gaussian":
            refuse("with the gaussian likelihood", smoothing=smoothing)
        if select != "rejection":
            refuse(f"with select {select}", alpha=alpha)
        if output == "decoded":
            # Experiment files decode with recipes that were written for the mask.
            with as_stored(logging.WARNING):
                refuse("with output decoded", mask_seconds=mask_seconds)
        sources = [prior.sources[0] for prior in priors]
        super().__init__(sources, sample_rate, expected_level(priors, [0.5, 0.5]))
        self.priors = as_submodules(priors)
        self.search = search
        self.counted = likelihood == "counted"
        self.candidates = candidates
        self.sigma = sigma
        self.smoothing = smoothing
        self.weight = weight
        self.pairs = pairs
        self.select = select
        self.alpha = alpha
        self.chunk_seconds = chunk_seconds
        self.output = output
        self.exact_sum = output == "mask"
        self.stft = Stft.lasting(mask_seconds, sample_rate)
        check_range(1e-6, 1e6, gain=gain)
        self.gain = gain
        self.other_alphas = other_alphas or []
        self.particles = particles
        self.temperature = temperature
        self._latest: tuple[Tensor, tuple[Tensor, Tensor]] | None = None
        self._likelihood: Likelihood | None = None
        self._shortlists: dict[int, tuple[Tensor, Tensor]] = {}

    def check_draws(self) -> None:
        if self.search == "beam":
            raise UserError("a beam search draws no samples; set search to sample")
        super().check_draws()

    @property
    def codec(self) -> Codec:
        """The priors' LQ-VAE."""
        return self.priors[0].codec

    def likelihood(self) -> Likelihood:
        """Return the likelihood, whose tables are built once for each device."""
        codes = self.codec.codebook.codes
        if self._likelihood is None or self._likelihood.table.device != codes.device:
            with no_autocast(codes):
                sigma = self.sigma or float(torch.cdist(codes, codes).kthvalue(2).values.median())
                triples = self.codec.counted_triples() if self.counted else None
                self._likelihood = Likelihood(
                    codes,
                    self.codec.sum_table(),
                    max(sigma, 1e-9),
                    triples,
                    self.smoothing,
                    self.weight,
                )
                self._shortlists = {}
        return self._likelihood

    def _shortlist(self, token: int) -> tuple[Tensor, Tensor]:
        """Return the (2, P) likeliest pairs for a mixture token, and their (P,) log-likelihoods."""
        if token not in self._shortlists:
            logs = self.likelihood().log(token)
            values, flat = logs.flatten().topk(min(self.pairs, logs.numel()))
            self._shortlists[token] = torch.stack([flat // len(logs), flat % len(logs)]), values
        return self._shortlists[token]

    def infer(
        self, tokens: Sequence[int], generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        """Return (2, candidate, step) tokens, and their (2, candidate) mean log-priors."""
        beam = self.search == "beam"
        device = self.likelihood().table.device
        wanted = min(self.candidates, self.pairs) if beam else self.candidates
        caches = [getattr(prior.start(1, len(tokens)), "cache", None) for prior in self.priors]
        sizes = [0 if cache is None else cache.nbytes for cache in caches]
        del caches
        reorders = beam or self.particles > 1  # That copies one cache at a time.
        room = how_many_fit(wanted, sum(sizes) + reorders * max(sizes), device)
        if room < wanted:
            action = "narrowing the beam" if beam else "sampling them in groups"
            log.warning("Warning: %s holds %d of %d candidates; %s", device, room, wanted, action)
        counts = [room] if beam else [min(room, wanted - done) for done in range(0, wanted, room)]
        found, log_priors = zip(*(self._infer(tokens, n, generator) for n in counts), strict=True)
        return torch.cat(found, 1), torch.cat(log_priors, 1)

    def _tempered(self, log_probs: Tensor) -> Tensor:
        if self.temperature == 1:
            return log_probs
        return (log_probs / self.temperature).log_softmax(1)

    def _infer(
        self, tokens: Sequence[int], count: int, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        likelihood = self.likelihood()
        decoders = [prior.start(count, len(tokens)) for prior in self.priors]
        everyone = torch.arange(count, device=likelihood.table.device)
        scores = torch.where(everyone == 0, 0.0, -math.inf)  # The beam's members start out alike.
        log_priors = scores.new_zeros(2, count)
        steps = []
        evidence = scores.new_zeros(count)
        for step, token in enumerate(track(tokens, "Tokens"), 1):
            first, second = (self._tempered(decoder.log_probs) for decoder in decoders)
            if self.search == "beam":
                parents, z1, z2, scores = best_pairs(first, second, scores, *self._shortlist(token))
                scores = scores - scores[0]
            else:
                parents = everyone
                z1, z2, latest = sample_with_evidence(first, second, likelihood, token, generator)
                evidence = evidence + latest
                if self.particles > 1 and step % RESAMPLE_EVERY == 0:
                    parents = resample(evidence, self.particles, generator)
                    z1 = z1[parents]
                    z2 = z2[parents]
                    evidence = torch.zeros_like(evidence)
            log_priors = log_priors[:, parents] + torch.stack(
                [first[parents, z1], second[parents, z2]]
            )
            steps.append((parents, torch.stack([z1, z2])))
            for decoder, chosen in zip(decoders, (z1, z2), strict=True):
                decoder.push(chosen, None if parents is everyone else parents)
        columns = []
        lineage = everyone
        for parents, chosen in reversed(steps):
            columns.append(chosen[:, lineage])
            lineage = parents[lineage]
        return torch.stack(columns[::-1], 2), log_priors / len(tokens)

    def _candidates(
        self, mixture: Tensor, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        """Map (time,) to decoded (2, candidate, time) and their log-priors."""
        tokens, log_priors = self.infer(self.codec.encode(mixture[None])[0].tolist(), generator)
        decoded = torch.cat([self.codec.decode(part) for part in tokens.flatten(0, 1).split(4)])
        return decoded[:, : len(mixture)].view(2, -1, len(mixture)) / 2, log_priors

    def _latest_candidates(
        self, mixture: Tensor, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        """Return the candidates that were last drawn, if they are this mixture's, or new ones."""
        if self._latest is None or not torch.equal(self._latest[0], mixture):
            self._latest = mixture.clone(), self._candidates(mixture, generator)
        return self._latest[1]

    def _stems(self, mixture: Tensor, decoded: Tensor) -> Tensor:
        """Map (2, candidate, time) to (2, time)."""
        if self.output == "decoded":
            return decoded.mean(1)
        powers = (self.stft(pair).abs().square() for pair in decoded.unbind(1))
        return apply_masks(mixture, functools.reduce(torch.add, powers), self.stft)

    @within_memory
    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        stems = []
        for item in mixture:
            self._latest = None
            decoded, log_priors = self._latest_candidates(item, generator)
            if self.select == "rejection":
                decoded = _best_pair(log_priors, decoded, item, self.alpha)
            elif self.select == "draw":
                index = torch.randint(
                    decoded.shape[1], (1,), device=item.device, generator=generator
                )
                decoded = decoded[:, index]
            stems.append(self._stems(item, decoded))
        return torch.stack(stems)

    @torch.no_grad()
    def variants(
        self, mixture: Tensor, generator: torch.Generator | None = None
    ) -> dict[str, Tensor]:
        """Return the choice of rejection at each of `other_alphas`."""
        found = {}
        for alpha in self.other_alphas:
            decoded, log_priors = self._latest_candidates(mixture, generator)
            pair = _best_pair(log_priors, decoded, mixture, alpha)
            found[f"rejection, α = {alpha:g}"] = self._stems(mixture, pair)
        return found

    @torch.no_grad()
    def oracles(
        self, mixture: Tensor, references: Tensor, generator: torch.Generator | None = None
    ) -> dict[str, Tensor]:
        """Return the paper's "best" candidates, and the references after the codec."""
        decoded = self._latest_candidates(mixture, generator)[0]
        best = decoded[[0, 1], (decoded - references[:, None]).square().sum(2).argmin(1)]
        coded = self.codec.decode(self.codec.encode(2 * references))[:, : len(mixture)] / 2
        return {"best candidate, decoded (oracle)": best, CODEC_CEILING: coded}
