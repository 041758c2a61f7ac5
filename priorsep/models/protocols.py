"""What a solver may ask of a model. Solvers know these protocols, never a family.

`isinstance` cannot see a torch module's buffers and submodules, so those members are declared for
the type checker alone.
"""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import torch
from torch import Tensor

from priorsep.dsp.stft import Stft


@runtime_checkable
class Named(Protocol):
    """The part that all models share; see `SourceModel`."""

    sources: tuple[str, ...]
    sample_rate: int
    if TYPE_CHECKING:
        level: Tensor


@runtime_checkable
class Density(Named, Protocol):
    """A log-density, on the waveform or on features computed from it."""

    hop: int
    noise_range: tuple[float, float]

    def log_prob(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        """Map (batch, source, time) audio and (batch,) levels σ to (batch, source) nats."""


@runtime_checkable
class Score(Named, Protocol):
    """The gradient of the log-density of noisy waveforms, for lengths that `hop` divides."""

    hop: int
    noise_range: tuple[float, float]

    def score(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        """Map (batch, source, time) audio and (batch,) levels σ to (batch, source, time)."""


@runtime_checkable
class ShapedDenoiser(Score, Protocol):
    """A denoiser of Gaussian noise whose variance changes over time and frequency."""

    stft: Stft

    def denoise_shaped(self, waveform: Tensor, variance: Tensor) -> Tensor:
        """Denoise (batch, source, time), given a (batch, frame, bin) variance on `stft`'s grid."""


@runtime_checkable
class Sampler(Named, Protocol):
    """A model that one can listen to."""

    def sample(
        self,
        count: int,
        length: int,
        temperature: float = 1.0,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw (count, source, length) waveforms."""


@runtime_checkable
class Amortised(Named, Protocol):
    """A network that separates in one pass."""

    def separate(self, mixture: Tensor) -> Tensor:
        """Map (batch, time) to (batch, source, time), at the scale they have in the mixture."""

    def mixture_level(self) -> float:
        """Return the RMS of the mixtures that it was trained on."""


@runtime_checkable
class LogRatio(Named, Protocol):
    """The log of the ratio of a source's power to that of a shared background."""

    stfts: list[Stft]

    def logits(self, mixture: Tensor) -> list[Tensor]:
        """Map (batch, time) to (batch, bin, frame) for each transform, from its lowest bin up."""


@runtime_checkable
class Templates(Named, Protocol):
    """A fixed dictionary of magnitude spectra, (source, bin, template)."""

    stft: Stft
    if TYPE_CHECKING:
        templates: Tensor

    def fit(self, solos: Tensor, iterations: int = 100) -> "Templates":
        """Learn the templates from (crop, source, time) solos."""


@runtime_checkable
class SpectrogramDecoder(Named, Protocol):
    """A differentiable map from standard normal latents to magnitude spectrograms."""

    stft: Stft

    def latent_shape(self, frames: int) -> tuple[int, ...]:
        """Return the shape of one example's latent for at least `frames` frames."""

    def decode(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Return positive (batch, source, bin, frame) and its (batch, source) log-density."""


class Codes(Protocol):
    """A codec's (K, dimension) vectors."""

    @property
    def codes(self) -> Tensor: ...


class Codec(Protocol):
    """Turns audio into tokens, one for `hop` samples, and knows the token of a mean of two."""

    hop: int

    @property
    def codebook(self) -> Codes: ...

    def encode(self, waveform: Tensor) -> Tensor:
        """Map (batch, time) to (batch, token) indices."""

    def decode(self, tokens: Tensor) -> Tensor:
        """Map (batch, token) indices to (batch, token·hop)."""

    def sum_table(self) -> Tensor:
        """Return (K, K): the index of the code nearest to the mean of each pair."""

    def counted_triples(self) -> Tensor:
        """Return (count, 3) observed tokens of two signals and of their mean."""

    def fingerprint(self) -> str:
        """Return a digest of all that decides the tokens."""


class Continuation(Protocol):
    """Token sequences under way. `log_probs` is the (batch, K) distribution of the next token."""

    log_probs: Tensor

    def push(self, tokens: Tensor, parents: Tensor | None = None) -> None:
        """Append (batch,) tokens to the sequences `parents`, by default each to its own."""


@runtime_checkable
class NextToken(Named, Protocol):
    """An autoregressive prior over the tokens of its `codec`, which has a code sum table."""

    if TYPE_CHECKING:

        @property
        def codec(self) -> Codec: ...

    def start(self, batch: int, length: int) -> Continuation:
        """Begin `batch` sequences of up to `length` tokens."""


@runtime_checkable
class Dictionary(Named, Protocol):
    """A differentiable source of spectral frames for each note, with `free` latents each."""

    free: int

    def entries(self, latents: Tensor) -> Tensor:
        """Map (note, free, N) latents to (note, bin, N)."""
