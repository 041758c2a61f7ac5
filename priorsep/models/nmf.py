"""Non-negative matrix factorisation under the generalised KL divergence: the classic baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from priorsep.dsp.stft import Stft
from priorsep.errors import check_range
from priorsep.models.base import SourceModel
from priorsep.models.inheritance import even_owners
from priorsep.runtime.precision import no_autocast
from priorsep.runtime.seeding import seeded

TINY = 1e-9


@dataclass(frozen=True)
class NmfSettings:
    """Size of an NMF dictionary.

    Args:
        templates: Spectra for each source.
        window: STFT window in samples; the hop is a quarter of it.
    """

    templates: int = 60
    window: int = 1024

    def __post_init__(self) -> None:
        check_range(1, 2**16, templates=self.templates)
        check_range(4, 2**16, window=self.window)


def update_activations(magnitude: Tensor, templates: Tensor, activations: Tensor) -> Tensor:
    """One multiplicative step on H in (…, bin, frame) ≈ W H (Lee and Seung, 2001)."""
    ratio = magnitude / (templates @ activations + TINY)
    return activations * (templates.mT @ ratio) / (templates.sum(-2)[..., None] + TINY)


class NmfDictionary(SourceModel):
    """Spectral templates of each source.

    They are the W that minimises KL(|S| ‖ WH) on its solos (Lee and Seung, 2001).

    Attributes:
        templates: (source, bin, template), each summing to one.
    """

    family = "nmf"
    settings_type = NmfSettings
    default_solver = "nmf"
    settings: NmfSettings
    templates: Tensor

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: NmfSettings) -> None:
        super().__init__(sources, sample_rate, settings)
        self.stft = Stft(settings.window, settings.window // 4)
        shape = (len(sources), settings.window // 2 + 1, settings.templates)
        self.register_buffer("templates", torch.ones(shape))

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        return even_owners(rows, len(self.sources))

    @torch.no_grad()
    def fit(self, solos: Tensor, iterations: int = 100) -> "NmfDictionary":
        """Learn the templates from (crop, source, time) solos."""
        # Frames that overlap by three quarters add little; take every second one.
        magnitude = self.stft(solos)[..., ::2].abs().permute(1, 2, 0, 3).flatten(2)
        generator = seeded(solos.device, "nmf")
        w = torch.empty_like(self.templates).uniform_(0.1, 1, generator=generator)
        h = w.new_empty(len(w), w.shape[2], magnitude.shape[2]).uniform_(generator=generator)
        with no_autocast(solos):
            for _ in range(iterations):
                h = update_activations(magnitude, w, h)
                w = update_activations(magnitude.mT, h.mT, w.mT).mT
        self.templates = (w / (w.sum(1, keepdim=True) + TINY)).contiguous()
        self.level = solos.square().mean((0, 2)).sqrt()
        return self
