"""The LQ-VAE of Mancusi et al., "Unsupervised source separation via Bayesian inference in the
latent domain" (2021): a VQ-VAE in which the code of a mean is close to the mean of the codes.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.base import SourceModel
from priorsep.models.inheritance import even_owners
from priorsep.networks import codec
from priorsep.networks.codebook import Codebook
from priorsep.runtime.distributed import all_joined
from priorsep.runtime.precision import widen
from priorsep.settings import refuse_unused


@dataclass(frozen=True)
class LqvaeSettings:
    """Size of a codec. The sizes default to the paper's.

    Args:
        strides: One even stride for each stage. Their product is the samples in a token.
        blocks: Residual blocks in a stage, with dilations 1, 3, 9, ….
        width: Channels.
        dimension: Of a code.
        codes: K.
        codebook: `ema` is moving averages with restarts; `loss` is the paper's codebook loss.
        decay: Of the moving averages.
        counted: The latest (z₁, z₂, mixture) triples of training that are kept, for the counted
            likelihood.
        identity_start: Residual blocks start as the identity. The encoder then starts affine, where
            the linearisation loss has nothing to teach. The paper's starts at random.
        normalise: Divide the input by its training level. The paper does not.
    """

    strides: list[int] = field(default_factory=lambda: [2] * 6)
    blocks: int = 4
    width: int = 32
    dimension: int = 64
    codes: int = 2048
    codebook: Literal["ema", "loss"] = "ema"
    decay: float = 0.99
    counted: int = 1 << 20
    identity_start: bool = True
    normalise: bool = True

    def __post_init__(self) -> None:
        check_choice("codebook", self.codebook, ["ema", "loss"])
        check_range(1, 12, blocks=self.blocks, stages=len(self.strides))
        check_range(2, 16384, width=self.width, dimension=self.dimension, codes=self.codes)
        check_range(1, 2**30, counted=self.counted)
        check_range(0.5, 0.99999, decay=self.decay)
        if self.codebook == "loss":
            refuse_unused(self, "with codebook loss", "decay")
        if any(stride % 2 or not 2 <= stride <= 1024 for stride in self.strides):
            raise UserError(f"strides is {self.strides}; use even numbers")


class Lqvae(SourceModel):
    """One codec for all sources and their mixtures.

    With B the quantiser and E the encoder, it learns B(E(½x₁ + ½x₂)) ≈ B(½B(E(x₁)) + ½B(E(x₂)))
    (Mancusi et al., 2021, eqs. 8 to 10).

    References:
        Mancusi et al. (2021), https://arxiv.org/abs/2110.05313

    Attributes:
        hop: Samples in a token.
        triples: (counted, 3) ring of the tokens of two signals and of their mean.
        seen: Triples written so far.
    """

    family = "lqvae"
    settings_type = LqvaeSettings
    settings: LqvaeSettings
    triples: Tensor
    seen: Tensor

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: LqvaeSettings) -> None:
        super().__init__(sources, sample_rate, settings)
        sizes = (settings.strides, settings.blocks, settings.width, settings.dimension)
        self.hop = math.prod(settings.strides)
        self.encoder = codec.encoder(*sizes, settings.identity_start)
        self.decoder = codec.decoder(*sizes, settings.identity_start)
        decay = settings.decay if settings.codebook == "ema" else None
        self.codebook = Codebook(settings.codes, settings.dimension, decay)
        # Ranks exchange these, and neither Gloo nor NCCL takes 16-bit integers.
        self.register_buffer("triples", torch.zeros(settings.counted, 3, dtype=torch.int32))
        self.register_buffer("seen", torch.tensor(0))

    @property
    def suits_any_level(self) -> bool:
        return self.settings.normalise

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        return even_owners(rows, len(self.sources)) if key == "level" else None

    def _unit(self) -> Tensor | float:
        """Return the amplitude that the networks see as one."""
        return self.level.mean() if self.settings.normalise else 1.0

    def embed(self, waveform: Tensor) -> Tensor:
        """Map (batch, time) to unquantised (batch, ⌈time/hop⌉, dimension)."""
        x = fit_length(waveform, waveform.shape[-1] + -waveform.shape[-1] % self.hop)
        return widen(self.encoder(x[:, None] / self._unit())).mT

    def render(self, vectors: Tensor) -> Tensor:
        """Map (batch, token, dimension) to (batch, token·hop)."""
        return widen(self.decoder(vectors.mT))[:, 0] * self._unit()

    def encode(self, waveform: Tensor) -> Tensor:
        """Map (batch, time) to (batch, token) indices."""
        return self.codebook.nearest(self.embed(waveform))

    def decode(self, tokens: Tensor) -> Tensor:
        """Map (batch, token) indices to (batch, token·hop)."""
        return self.render(self.codebook.codes[tokens])

    @torch.no_grad()
    def sum_table(self) -> Tensor:
        """Return int32 (K, K): the index of the code nearest to (eᵢ + eⱼ)/2. Built row by row."""
        codes = self.codebook.codes
        table = torch.empty(len(codes), len(codes), dtype=torch.int32, device=codes.device)
        for row, code in enumerate(codes):
            table[row, row:] = table[row:, row] = self.codebook.nearest((code + codes[row:]) / 2)
        return table

    @torch.no_grad()
    def remember(self, triples: Tensor) -> None:
        """Add all ranks' (count, 3) token triples to the ring."""
        triples = all_joined(triples)[: len(self.triples)]
        places = (self.seen + torch.arange(len(triples), device=triples.device)) % len(self.triples)
        self.triples[places] = triples.int()
        self.seen += len(triples)

    def counted_triples(self) -> Tensor:
        """Return the (count, 3) triples that the ring holds."""
        return self.triples[: int(self.seen)].long()

    def fingerprint(self) -> str:
        """Return a digest of all that decides the tokens."""
        digest = hashlib.sha256(str(self.sample_rate).encode())
        if not self.settings.normalise:
            digest.update(b"unscaled")
        for tensor in (self.level, *self.parameters()):
            digest.update(tensor.detach().cpu().contiguous().numpy().tobytes())
        return digest.hexdigest()[:16]
