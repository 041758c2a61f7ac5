"""A reparameterised Gaussian on [−1, 1] that stays exact far in its tails."""

import math

import torch
from torch import Tensor
from torch.special import log_ndtr, ndtri

from priorsep.networks.flow_layers import normal_log_prob


def _inverse_log_ndtr(log_p: Tensor) -> Tensor:
    """Solve log Φ(x) = log_p. Below the range of `ndtri`, start from the asymptote."""
    with torch.no_grad():
        t = -2 * log_p.clamp(max=-500)
        far = -(t - (2 * math.pi * t).log()).sqrt()
        x = torch.where(log_p < -500, far, ndtri(log_p.exp().clamp(1e-300, 1 - 1e-16)))
        x = x + (log_p - log_ndtr(x)) * (log_ndtr(x) - normal_log_prob(x)).exp()
        log_cdf = log_ndtr(x)
        slope = (log_cdf - normal_log_prob(x)).exp()
    # One more Newton step, with a graph: its derivative is the implicit one.
    return x + (log_p - log_cdf) * slope


class TruncatedNormal:
    """N(loc, scale²) restricted to [−1, 1], element-wise.

    It works in float64 and in log space, and mirrors each element so that the interval lies in
    the lower tail, where log Φ is accurate.
    """

    def __init__(self, loc: Tensor, scale: Tensor) -> None:
        self.dtype = loc.dtype
        self.sign = torch.where(loc < 0, -1.0, 1.0).double()
        self.loc = loc.double() * self.sign
        self.scale = scale.double()
        self.low = (-1 - self.loc) / self.scale
        self.high = (1 - self.loc) / self.scale
        self.log_low = log_ndtr(self.low)
        log_high = log_ndtr(self.high)
        self.log_mass = log_high + torch.log(-torch.expm1(self.log_low - log_high))

    def _from_standard(self, standard: Tensor) -> Tensor:
        return (self.sign * (self.loc + self.scale * standard)).clamp(-1, 1).to(self.dtype)

    def _edge_densities(self) -> tuple[Tensor, Tensor]:
        low, high = (normal_log_prob(edge) - self.log_mass for edge in (self.low, self.high))
        return low.exp(), high.exp()

    def icdf(self, probability: Tensor) -> Tensor:
        """Return the quantiles, differentiably in `loc` and `scale`."""
        p = torch.where(self.sign < 0, 1 - probability.double(), probability.double())
        log_p = torch.logaddexp(self.log_low, p.clamp(1e-12, 1 - 1e-12).log() + self.log_mass)
        return self._from_standard(_inverse_log_ndtr(log_p))

    def rsample(self) -> Tensor:
        """Draw by the inverse transform."""
        return self.icdf(torch.rand_like(self.low))

    def mean(self) -> Tensor:
        """Return the expectation."""
        low, high = self._edge_densities()
        return self._from_standard(low - high)

    def entropy(self) -> Tensor:
        """Return −E[log q] in nats."""
        low, high = self._edge_densities()
        spread = self.scale.log() + self.log_mass + 0.5 * math.log(2 * math.pi * math.e)
        return (spread + 0.5 * (self.low * low - self.high * high)).to(self.dtype)
