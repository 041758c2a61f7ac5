"""The latent prior of Mancusi et al. (2021): a Transformer over one source's tokens."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from priorsep.errors import UserError, check_range
from priorsep.models.base import SourceModel
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.networks.decoder import Decoder
from priorsep.networks.transformer import CausalTransformer
from priorsep.runtime.progress import track


@dataclass(frozen=True)
class TransformerSize:
    """Size of a latent Transformer. The defaults are the paper's.

    Args:
        context: Most tokens that it sees at once.
        layers: Their number.
        width: Of the residual stream.
        attention: Width of queries, keys and values, over all heads.
        heads: Their number.
        hidden: Width of the MLPs.
    """

    context: int = 8192
    layers: int = 48
    width: int = 1024
    attention: int = 256
    heads: int = 1
    hidden: int = 1024

    def __post_init__(self) -> None:
        check_range(1, 256, layers=self.layers, heads=self.heads)
        check_range(2, 2**17, context=self.context, width=self.width, hidden=self.hidden)
        if self.attention < 2 or self.attention % (2 * self.heads):
            raise UserError(f"attention is {self.attention}; use a multiple of 2·heads")


@dataclass(frozen=True)
class TransformerSettings(TransformerSize):
    """The size, and the codec that the prior belongs to."""

    codec: LqvaeSettings = LqvaeSettings()
    codec_sources: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(1, 256, codec_sources=self.codec_sources)


@dataclass(frozen=True)
class Tokeniser:
    """Asks the data for a frozen codec's tokens in place of audio.

    Attributes:
        encode: Maps (batch, time) audio to (batch, time/hop) indices below 2¹⁵.
        fingerprint: Changes whenever the tokens would.
        hop: Samples in a token.
        seconds: Training audio to encode.
    """

    encode: Callable[[Tensor], Tensor]
    fingerprint: str
    hop: int
    seconds: float


class TokenPrior(SourceModel):
    """A prior with its own frozen copy of the codec, so that one file is enough to use it.

    p(z) = ∏ₛ p(zₛ | z₁, …, zₛ₋₁) (Mancusi et al., 2021, §3.2).

    References:
        Mancusi et al. (2021), https://arxiv.org/abs/2110.05313
    """

    family = "transformer"
    settings_type = TransformerSettings
    default_solver = "latent_bayes"
    settings: TransformerSettings

    def __init__(
        self, sources: Sequence[str], sample_rate: int, settings: TransformerSettings
    ) -> None:
        super().__init__(sources, sample_rate, settings)
        if len(sources) != 1:
            raise UserError(f"a Transformer models one source; set data.source to one of {sources}")
        names = [str(number) for number in range(settings.codec_sources)]
        self.codec = Lqvae(names, sample_rate, settings.codec).freeze()
        self.network = CausalTransformer(
            settings.codec.codes,
            settings.context,
            settings.layers,
            settings.width,
            settings.attention,
            settings.heads,
            settings.hidden,
        )

    @torch.no_grad()
    def adopt(self, codec: Lqvae) -> None:
        """Copy the codec in. Similar codes start with similar embeddings, which speeds learning."""
        self.codec.load_state_dict(codec.state_dict())
        codes = codec.codebook.codes - codec.codebook.codes.mean(0)
        projected = codes @ codes.new_empty(codes.shape[1], self.settings.width).normal_()
        self.network.embedding.weight.mul_(0.1)[:-1] += projected / projected.std().clamp(min=1e-9)

    def start(self, batch: int, length: int) -> Decoder:
        """Begin `batch` sequences of up to `length` tokens."""
        return Decoder(self.network, batch, length)

    def sample(
        self,
        count: int,
        length: int,
        temperature: float = 1.0,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw (count, 1, length) waveforms token by token."""
        steps = -(-length // self.codec.hop)
        decoder = self.start(count, steps)
        tokens = []
        for _ in track(range(steps), "Sampling"):
            probabilities = (decoder.log_probs / max(temperature, 1e-4)).softmax(-1)
            tokens.append(torch.multinomial(probabilities, 1, generator=generator)[:, 0])
            decoder.push(tokens[-1])
        return self.codec.decode(torch.stack(tokens, 1))[:, None, :length]
