"""One step of exact Bayesian inference over a pair of tokens.

p(z₁, z₂ | m) ∝ p₁(z₁)·p₂(z₂)·L(z₁, z₂), where L is the likelihood of the mixture's token m.
"""

import math

import torch
from torch import Tensor

from priorsep.runtime.precision import no_autocast

UNDERFLOW = 1e-25  # Below this, the terms that float32 lost might have mattered.


class Likelihood:
    """L for each mixture token: Gaussian in the latent space, or smoothed counts.

    Args:
        codes: (K, dimension).
        table: (K, K) index of the code nearest to each pair's mean.
        sigma: Standard deviation of the Gaussian.
        triples: (count, 3) observed (z₁, z₂, m). With them, L = (counts + κ·Gaussian)/(pair's
            count + κ), where the Gaussian is normalised over m.
        smoothing: κ.
        weight: Exponent of L.
    """

    def __init__(
        self,
        codes: Tensor,
        table: Tensor,
        sigma: float,
        triples: Tensor | None = None,
        smoothing: float = 1.0,
        weight: float = 1.0,
    ) -> None:
        self.size = len(codes)
        self.table = table.long()
        self.weight = weight
        distances = torch.cdist(codes, codes, compute_mode="donot_use_mm_for_euclid_dist")
        self.logits = -distances.square() / (2 * sigma**2)  # (m, code of the mean)
        self.scratch = self.logits.new_empty(table.shape)
        self.pairs = None
        if triples is not None:
            self.logits = self.logits.log_softmax(0) + torch.tensor(smoothing).log().item()
            first, second, mixed = torch.cat([triples, triples[:, [1, 0, 2]]]).T
            pairs = first * self.size + second
            self.log_totals = (pairs.bincount(minlength=self.size**2) + smoothing).log()
            keys, counts = (mixed * self.size**2 + pairs).unique(return_counts=True)
            sizes = (keys // self.size**2).bincount(minlength=self.size).tolist()
            self.pairs = (keys % self.size**2).split(sizes)
            self.log_counts = counts.log().split(sizes)

    def _for_pairs(self, values: Tensor, out: Tensor | None = None) -> Tensor:
        """Map (K,) values of codes to (K, K) values of pairs. Unlike indexing, on all threads."""
        return torch.gather(values.expand_as(self.table), 1, self.table, out=out)

    def log(self, token: int) -> Tensor:
        """Return (K, K) log L, up to a constant that makes its largest value at most zero."""
        values = self._for_pairs(self.logits[token]).flatten()
        if self.pairs is not None:
            seen = self.pairs[token]
            values[seen] = torch.logaddexp(values[seen], self.log_counts[token])
            values -= self.log_totals
        return values.mul_(self.weight).view(self.size, self.size)

    def linear(self, token: int) -> Tensor:
        """Return exp(`log`). For the Gaussian, that takes K exponentials in place of K².

        The result lasts until the next call. On a CPU, fresh memory of this size costs more than
        filling it.
        """
        if self.pairs is not None:
            return _exp(self.log(token))
        return self._for_pairs(_exp(self.weight * self.logits[token]), self.scratch)


def _exp(logs: Tensor) -> Tensor:
    """Exponentiate, with zero for what would be a denormal number: those are very slow."""
    return torch.threshold_(logs.clamp(min=-81).exp_(), math.exp(-80), 0)


def _draw(weights: Tensor, generator: torch.Generator | None) -> Tensor:
    """Draw (batch,) indices in proportion to (batch, K) weights, with one uniform for each row.

    This overwrites `weights`.
    """
    cumulative = weights.cumsum_(1)
    uniform = 1 - torch.empty_like(cumulative[:, :1]).uniform_(generator=generator)
    return torch.searchsorted(cumulative, uniform * cumulative[:, -1:])[:, 0]


def sample_pair(
    first: Tensor,
    second: Tensor,
    likelihood: Likelihood,
    token: int,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """Draw (batch,) z₁ and z₂ exactly, given the two (batch, K) log-priors."""
    return sample_with_evidence(first, second, likelihood, token, generator)[:2]


def sample_with_evidence(
    first: Tensor,
    second: Tensor,
    likelihood: Likelihood,
    token: int,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """Draw as `sample_pair` does, and also return each row's log Σ p₁·p₂·L: how well it foresaw m.

    z₁ ∝ p₁ ⊙ (L p₂), then z₂ ∝ p₂ ⊙ L[z₁], so no (batch, K, K) tensor is needed. Rows in which
    that product underflows are done again in log space, one at a time.
    """
    matrix = likelihood.linear(token)
    p2 = _exp(second)
    with no_autocast(matrix):
        marginal = _exp(first).mul_(p2 @ matrix.T)
    evidence = marginal.sum(1).log()
    lost = (evidence < math.log(UNDERFLOW)).nonzero()[:, 0]
    if len(lost):
        logs = likelihood.log(token)
        for row in lost:
            joint = first[row] + (logs + second[row]).logsumexp(1)
            marginal[row] = joint.softmax(0)
            evidence[row] = joint.logsumexp(0)
    z1 = _draw(marginal, generator)
    conditional = matrix.index_select(0, z1).mul_(p2)
    if len(lost):
        conditional[lost] = (second[lost] + logs[z1[lost]]).softmax(1)
    return z1, _draw(conditional, generator), evidence


def resample(log_weights: Tensor, group: int, generator: torch.Generator | None = None) -> Tensor:
    """Draw a parent for each of (count,) candidates from its own run of `group`, by weight.

    The draw is systematic: a parent's children differ from their expected number by less than one.
    A parent's first child takes its place, so that few caches have to be copied.
    """
    parents = []
    for index, part in enumerate(log_weights.split(group)):
        cumulative = part.softmax(0).cumsum(0) * len(part)
        offset = 1 - part.new_empty(()).uniform_(generator=generator)
        chosen = torch.searchsorted(
            cumulative, torch.arange(len(part), device=part.device) + offset
        )
        parents.append(index * group + chosen.clamp(max=len(part) - 1))
    return _in_place(torch.cat(parents))


def _in_place(parents: Tensor) -> Tensor:
    """Rearrange (count,) sorted indices so that each one that occurs stands at its own place."""
    children = parents.bincount(minlength=len(parents))
    arranged = torch.arange(len(parents), device=parents.device)
    arranged[children == 0] = arranged.repeat_interleave((children - 1).clamp(min=0))
    return arranged


def best_pairs(
    first: Tensor, second: Tensor, scores: Tensor, pairs: Tensor, log_likelihoods: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Extend a beam by one step.

    Args:
        first: (beam, K) log-prior of z₁.
        second: (beam, K) log-prior of z₂.
        scores: (beam,) log-posteriors so far.
        pairs: (2, P) the (z₁, z₂) to consider.
        log_likelihoods: (P,) theirs.

    Returns:
        For the best `beam` extensions, each (beam,): the parent, z₁, z₂ and the score.
    """
    totals = first.index_select(1, pairs[0]) + second.index_select(1, pairs[1])
    scores, best = (totals + log_likelihoods + scores[:, None]).flatten().topk(len(scores))
    z1, z2 = pairs[:, best % pairs.shape[1]].long()
    return best // pairs.shape[1], z1, z2, scores
