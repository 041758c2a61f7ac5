"""DDS-KL: a quick dictionary search for whole pieces. It is not in Marták et al.'s paper.

It minimises D(S ‖ W H)/ΣS + λ·mean(z²)/2, where D is the generalised Kullback-Leibler divergence,
and S and W are roots of magnitudes, which add better than their logarithms do. W has one entry for
each note, decoded from the code of that note's mean frame plus z.
"""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from priorsep.errors import DivergenceError, check_range
from priorsep.runtime.precision import no_autocast
from priorsep.runtime.progress import track
from priorsep.settings import refuse_unused
from priorsep.solvers.dictionary_search import Decomposition

TINY = 1e-6
FLOOR = 1e-6  # The least magnitude of an entry.
UPDATES_A_STEP = 2
BETAS = (0.8, 0.99)


class Adaptable(Protocol):
    """A dictionary whose entries can start at each note's mean frame."""

    free: int

    def mean_codes(self) -> Tensor:
        """Return the (note, D) codes of the mean frames. The last `free` columns may move."""

    def decode(self, codes: Tensor) -> Tensor:
        """Map (note, D) codes to (note, D) features."""

    def magnitudes(self, features: Tensor) -> Tensor:
        """Undo the features' compression."""


@dataclass(frozen=True)
class KlSearch:
    """Settings of DDS-KL.

    Args:
        steps: Adam's updates of the latents. With 0, the dictionary is the mean frames.
        latent_lr: Their size.
        likelihood_weight: λ, which holds the entries near the mean frames.
        adapt_frames: The dictionary adapts to so many frames from all over the recording.
        updates: Multiplicative updates of H, once the dictionary stands.
        power: Magnitudes are raised to this.
        chunk_frames: Frames whose H is found together, which bounds the memory.
    """

    steps: int = 12
    latent_lr: float = 0.1
    likelihood_weight: float = 1.0
    adapt_frames: int = 500
    updates: int = 30
    power: float = 0.5
    chunk_frames: int = 500

    def __post_init__(self) -> None:
        check_range(0, 10**7, steps=self.steps, likelihood_weight=self.likelihood_weight)
        check_range(1, 10**7, adapt_frames=self.adapt_frames, updates=self.updates)
        check_range(1, 10**7, chunk_frames=self.chunk_frames)
        check_range(1e-12, 10, latent_lr=self.latent_lr)
        check_range(0.1, 2, power=self.power)
        if self.steps == 0:
            refuse_unused(self, "with no steps", "latent_lr", "likelihood_weight", "adapt_frames")


def update_activations(s: Tensor, w: Tensor, h: Tensor | None, updates: int) -> Tensor:
    """Lower D(S ‖ W H) over H (Lee and Seung, 2001). W's columns sum to one; None starts H."""
    h = w.T @ s if h is None else h
    for _ in range(updates):
        h = h * (w.T @ (s / (w @ h).add_(TINY)))
        h.clamp_(min=TINY**2)  # Subnormal numbers are slow.
    return h


class KlDecomposer:
    """Explains magnitudes with a dictionary that is the same for the whole recording."""

    def __init__(self, model: Adaptable, settings: KlSearch) -> None:
        self.model = model
        self.settings = settings

    def dictionary(self, spectrogram: Tensor) -> tuple[Tensor, Tensor]:
        """Return W, (bin, entry), and the (note, entry) matrix that says whose each entry is."""
        raise NotImplementedError

    def columns(self, features: Tensor) -> Tensor:
        """Map (entry, bin) features to W, whose columns sum to one."""
        magnitudes = self.model.magnitudes(features.clamp(0, 1.5)) + FLOOR
        w = magnitudes.pow(self.settings.power).T
        return w / w.sum(0)

    def __call__(
        self,
        spectrogram: Tensor,
        chosen: list[int] | None = None,
        generator: torch.Generator | None = None,
    ) -> Decomposition:
        """Decompose (bin, frame) magnitudes, of audio at about full scale.

        Nothing is random. Without `chosen` notes, the result's `total` has no frames.
        """
        w, owners = self.dictionary(spectrogram)
        if not w.isfinite().all():
            raise DivergenceError("the dictionary is not finite; check the model and latent_lr")
        chosen = chosen or []
        frames = spectrogram.shape[1]
        size = self.settings.chunk_frames
        activations = w.new_empty(len(owners), frames)
        parts = w.new_empty(len(chosen), len(w), frames)
        total = w.new_empty(len(w), frames if chosen else 0)
        with no_autocast(w):
            for first in track(range(0, frames, size), type(self).__name__):
                chunk = slice(first, first + size)
                s = spectrogram[:, chunk].pow(self.settings.power)
                h = update_activations(s, w, None, self.settings.updates)
                activations[:, chunk] = (owners * w.norm(dim=0)) @ h * s.any(0)
                if chosen:
                    parts[..., chunk] = (owners[chosen, None] * w) @ h
                    total[:, chunk] = w @ h
        return Decomposition(activations, parts, total)


class KlNmf(KlDecomposer):
    """The baseline: W is fixed (entry, bin) `frames`, with (entry,) note indices `labels`."""

    def __init__(
        self, model: Adaptable, frames: Tensor, labels: Tensor, settings: KlSearch
    ) -> None:
        super().__init__(model, settings)
        self.frames = frames
        self.labels = labels

    def dictionary(self, spectrogram: Tensor) -> tuple[Tensor, Tensor]:
        return self.columns(self.frames), torch.nn.functional.one_hot(self.labels).T.to(self.frames)


class KlDds(KlDecomposer):
    """Adapts each note's entry to the recording, through the flow."""

    def _sample(self, spectrogram: Tensor) -> Tensor:
        """Return S of frames from all over the recording, passing over its silences."""
        count = min(self.settings.adapt_frames, spectrogram.shape[1])
        reached = spectrogram.sum(0).sqrt().cumsum(0)
        marks = (torch.arange(count, device=reached.device) + 0.5) / count * reached[-1]
        s = spectrogram[:, torch.searchsorted(reached, marks)].pow(self.settings.power)
        return s / s.mean().clamp(min=TINY)

    def _entries(self, codes: Tensor, latents: Tensor) -> Tensor:
        moves = torch.nn.functional.pad(latents, (codes.shape[1] - latents.shape[1], 0))
        return self.columns(self.model.decode(codes + moves))

    def dictionary(self, spectrogram: Tensor) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False), torch.enable_grad():
            s = self._sample(spectrogram)
            h = None
            codes = self.model.mean_codes().detach()
            latents = codes.new_zeros(len(codes), self.model.free, requires_grad=True)
            mean = torch.zeros_like(latents)
            power = torch.zeros_like(latents)
            for step in range(1, self.settings.steps + 1):
                w = self._entries(codes, latents)
                with torch.no_grad(), no_autocast(s):
                    updates = self.settings.updates // 2 if h is None else UPDATES_A_STEP
                    h = update_activations(s, w, h, updates)
                    slope = (1 - s / (w @ h).add_(TINY)) @ h.T / s.numel()  # ∂D/∂W.
                prior = self.settings.likelihood_weight * latents.square().mean() / 2
                (gradient,) = torch.autograd.grad((w * slope).sum() + prior, latents)
                # Adam. Importing what torch.optim needs takes longer than this whole search.
                mean = mean.lerp(gradient, 1 - BETAS[0])
                power = power.lerp(gradient.square(), 1 - BETAS[1])
                scale = (power / (1 - BETAS[1] ** step)).sqrt() + 1e-8
                latents.detach().sub_(
                    self.settings.latent_lr * mean / (1 - BETAS[0] ** step) / scale
                )
        return self._entries(codes, latents.detach()), torch.eye(len(codes), device=codes.device)
