"""Priors under which the right separation is known."""

from types import SimpleNamespace

import torch

from priorsep.dsp.stft import Stft
from priorsep.models.base import SourceModel
from priorsep.networks.flow_layers import normal_log_prob


class Band(SourceModel):
    """Log-normal magnitudes around a band."""

    def __init__(self, hertz, peak=1.0):
        super().__init__([str(hertz)], 8000, None)
        self.stft = Stft(window=128, hop=32)
        bell = (-((torch.arange(65) * 62.5 - hertz) / 200).square()).exp()
        self.shape = peak * (1e-3 + bell[:, None])

    def latent_shape(self, frames):
        return 1, 65, frames

    def decode(self, latent):
        return self.shape * latent.exp(), normal_log_prob(latent).sum((2, 3))


class Rounding:
    """A codec whose token is a sample, rounded to a whole number from −16 to 16."""

    hop = 1
    values = torch.arange(-16.0, 17)
    codebook = SimpleNamespace(codes=values[:, None])

    def encode(self, waveform):
        return waveform.round().clamp(-16, 16).long() + 16

    def decode(self, tokens):
        return self.values[tokens]

    def sum_table(self):
        return self.encode((self.values[:, None] + self.values) / 2)

    def counted_triples(self):
        pairs = torch.cartesian_prod(torch.arange(33), torch.arange(33))
        return torch.cat([pairs, self.sum_table().reshape(-1, 1)], 1).repeat(20, 1)

    def fingerprint(self):
        return "rounding"


class Dice(SourceModel):
    """Independent samples, with the given odds for each whole number."""

    codec = Rounding()

    def __init__(self, name, odds):
        super().__init__([name], 8000, None)
        weights = torch.tensor([odds.get(value, 1e-12) for value in range(-16, 17)])
        self.log_probs = (weights / weights.sum()).log()
        self.starts = 0

    def start(self, batch, length):
        self.starts += batch > 1  # One alone only measures the memory.
        return SimpleNamespace(log_probs=self.log_probs.expand(batch, -1), push=lambda *_: None)


def coarse_and_fine(length):
    """Return two priors, and (2, length) stems whose sum has only that explanation under them."""
    priors = [Dice("coarse", {-12: 1.0, 12: 1.0}), Dice("fine", {-4: 1.0, 4: 1.0})]
    time = torch.arange(length)
    return priors, torch.stack([6.0 - 12 * (time // 32 % 2), 2.0 - 4 * (time % 2)])
