"""Training a latent Transformer on the tokens of a frozen codec."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from lightning_modules.training import Terms, TrainedModule
from priorsep.data import Batch
from priorsep.errors import UserError, check_range
from priorsep.models.lqvae import Lqvae
from priorsep.models.transformer import Tokeniser, TokenPrior, TransformerSettings, TransformerSize
from priorsep.runtime.precision import no_autocast
from priorsep.storage import load_model


class TransformerModule(TrainedModule[TokenPrior]):
    """Next-token cross-entropy, in nats a token.

    Args:
        network: Size.
        codec: The LQ-VAE. The prior keeps a copy, so the file may move afterwards.
        token_hours: Training audio that is drawn and encoded, once, into the cache.
    """

    model_type = TokenPrior
    start_only = ("init_from", "codec")
    float32_only = "codebooks are searched in float32"
    network: TransformerSize
    # The codec is frozen, so DDP need not broadcast its ring of triples at each step.
    _ddp_params_and_buffers_to_ignore = ("model.codec.triples",)

    def __init__(
        self,
        network: TransformerSize = TransformerSize(),
        codec: str | None = None,
        token_hours: float = 1.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        check_range(1e-9, 1e6, token_hours=token_hours)
        self.codec_path = codec
        self.token_hours = token_hours

    def build(self) -> TokenPrior:
        if self.codec_path is None:
            raise UserError("model.codec is not set; give it a trained LQ-VAE")
        codec = load_model(self.codec_path)
        if not isinstance(codec, Lqvae):
            raise UserError(
                f"{self.codec_path}: a {codec.family} model is no codec; give an LQ-VAE"
            )
        if codec.sample_rate != self.data.sample_rate:
            raise UserError(f"the codec is at {codec.sample_rate} Hz; set data.sample_rate to that")
        settings = TransformerSettings(
            **vars(self.network), codec=codec.settings, codec_sources=len(codec.sources)
        )
        model = TokenPrior(self.model_sources(), codec.sample_rate, settings)
        model.adopt(codec)
        model.level.copy_(self.data_levels())
        return model

    def _start_from(self, path: str) -> None:
        wanted = self.model.codec.fingerprint()
        super()._start_from(path)
        if self.model.codec.fingerprint() != wanted:
            raise UserError(f"{path}: it was trained on another codec; set model.codec to that one")

    @torch.no_grad()
    def _encode(self, audio: Tensor) -> Tensor:
        audio = audio.to(self.device)
        with no_autocast(audio):
            return self.model.codec.encode(audio)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        codec = self.model.codec
        context = self.model.settings.context
        if self.data.crop_length > context * codec.hop:
            raise UserError(
                f"data.crop_length exceeds the context; lower it to {context * codec.hop}"
            )
        tokens = Tokeniser(self._encode, codec.fingerprint(), codec.hop, 3600 * self.token_hours)
        self.data_request = replace(self.data_request, content=tokens)

    def losses(self, batch: Batch) -> Terms:
        tokens = batch["tokens"] if "tokens" in batch else self._encode(batch["sources"][:, 0])
        nll = [
            -self.model.network(part).gather(2, part[..., None])[..., 0]
            for part in tokens.split(self.model.settings.context, 1)
        ]
        return {"loss": torch.cat(nll, 1).mean(1)}
