"""What a score should be read beside: doing nothing, a fixed filter, NMF, and an oracle mask."""

from collections.abc import Sequence

import torch
from torch import Tensor

from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import UserError, check_range
from priorsep.models.nmf import update_activations
from priorsep.models.protocols import Templates
from priorsep.runtime.precision import no_autocast
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level

FILTER_SECONDS = 0.5  # The fixed filter's window. So long a one resolves a source's usual notes.


class Mixture(Solver):
    """Gives each source an equal share of the mixture. Its SI-SDRi is 0 dB by definition."""

    def __init__(self, sources: Sequence[str], sample_rate: int) -> None:
        super().__init__(sources, sample_rate, 1.0)

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return mixture[:, None].repeat(1, len(self.sources), 1) / len(self.sources)


class FixedFilter(Solver):
    """The Wiener filter of the sources' mean spectra, which is the same for every mixture.

    A method that does not beat it has learned no more than where each source's energy lies.

    Args:
        sources: Their names.
        sample_rate: In Hz.
        solos: (crop, source, time), at the levels that the sources have in a mixture.
    """

    spectra: Tensor

    def __init__(self, sources: Sequence[str], sample_rate: int, solos: Tensor) -> None:
        super().__init__(sources, sample_rate, 1.0)
        self.stft = Stft.lasting(FILTER_SECONDS, sample_rate)
        spectra = sum(power_of(self.stft(crop)).mean(-1, keepdim=True) for crop in solos)
        self.register_buffer("spectra", torch.as_tensor(spectra))

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return apply_masks(mixture, self.spectra, self.stft)


class IdealRatioMask(Solver):
    """An oracle: masks the mixture by the ratio of the references' magnitudes.

    Args:
        sources: Their names.
        sample_rate: In Hz.
        references: (batch, source, time), for the one mixture that it will be given.
        stft: The masks' transform.
        mask_power: Exponent of the magnitudes. 2 is a Wiener filter.
    """

    def __init__(
        self,
        sources: Sequence[str],
        sample_rate: int,
        references: Tensor,
        stft: Stft,
        mask_power: float = 1.0,
    ) -> None:
        super().__init__(sources, sample_rate, 1.0)
        self.references = references
        self.stft = stft
        self.mask_power = mask_power

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return apply_masks(mixture, self.stft(self.references).abs() ** self.mask_power, self.stft)


class Nmf(Solver):
    """Fits activations of fixed templates under KL, then masks the mixture.

    H minimises KL(|X| ‖ Σₛ WₛHₛ) by multiplicative updates (Lee and Seung, 2001).

    Args:
        models: Dictionaries with one STFT and one size.
        steps: Multiplicative updates.
        mask_power: Exponent of the fitted magnitudes in the mask. 2 is a Wiener filter.
    """

    def __init__(
        self, models: Sequence[Templates], steps: int = 100, mask_power: float = 1.0
    ) -> None:
        sample_rate = check_models("nmf", models, Templates)
        sources = [name for model in models for name in model.sources]
        super().__init__(sources, sample_rate, expected_level(models))
        self.models = as_submodules(models)
        self.stft = models[0].stft
        self.steps = steps
        check_range(0, 10**7, steps=steps)
        check_range(0.1, 10, mask_power=mask_power)
        if len({model.templates.shape[1:] for model in models}) > 1:
            raise UserError("the dictionaries' sizes differ; fit them with one window and size")
        self.mask_power = mask_power

    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        templates = torch.cat([model.templates for model in self.models])
        joined = templates.transpose(0, 1).flatten(1)
        magnitude = self.stft(mixture).abs()
        activations = magnitude.new_ones(len(mixture), joined.shape[1], magnitude.shape[2])
        with no_autocast(mixture):
            for _ in range(self.steps):
                activations = update_activations(magnitude, joined, activations)
            parts = templates @ activations.unflatten(1, (len(templates), -1))
        return apply_masks(mixture, parts**self.mask_power, self.stft)
