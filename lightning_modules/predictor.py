"""Training the QMF predictor."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor

from lightning_modules.density import DensityModule, denoising_loss, spread_noise_levels
from lightning_modules.optimization.initialisation import preserve_variance
from lightning_modules.training import Terms
from priorsep.data import Batch
from priorsep.errors import UserError, check_range
from priorsep.models.predictor import PredictorSettings, QmfPredictor
from priorsep.networks.frame_predictor import FramePredictor, State
from priorsep.runtime.distributed import gather


class PredictorModule(DensityModule[QmfPredictor]):
    """Maximum likelihood on noisy frames; the loss is in nats a sample.

    With `data.pieces` above one, an item is trained on piece by piece: its noise stays the same,
    and the LSTM's state is carried over, also through a checkpoint.

    Args:
        network: Size, output and noise levels.
        denoising_weight: Also minimise the log of the error of x̃ + σ²·score, with this weight.
            It needs the bands backbone: a fused LSTM has no second derivative.
        initialisation: Of the LSTM backbone's weights, unless `init_from` gives them. `kaiming`
            keeps the signal's variance through the layers, and learns in fewer steps.
    """

    model_type = QmfPredictor
    directions: ClassVar = {"denoising": "min"}
    second_order = "denoising_weight"
    network: PredictorSettings

    def __init__(
        self,
        network: PredictorSettings = PredictorSettings(),
        denoising_weight: float = 0.0,
        initialisation: Literal["default", "kaiming"] = "default",
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        check_range(0, 1e6, denoising_weight=denoising_weight)
        if denoising_weight and self.network.backbone != "bands":
            raise UserError("denoising_weight cannot train an LSTM; set network.backbone to bands")
        if initialisation != "default" and self.network.backbone != "lstm":
            raise UserError("initialisation is for an LSTM; set network.backbone to lstm")
        self.denoising_weight = denoising_weight
        self.initialisation = initialisation
        self._state: State | None = None
        self._stored_states: list[State | None] = []

    def build(self) -> QmfPredictor:
        model = super().build()
        if self.initialisation == "kaiming" and isinstance(model.network, FramePredictor):
            preserve_variance(model.network)
        return model

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        self._stored_states = checkpoint["lstm_states"]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["lstm_states"] = gather(self._state and tuple(x.cpu() for x in self._state))

    def on_train_start(self) -> None:
        if self.data.crop_length < self.model.hop:
            raise UserError(f"data.crop_length is under one frame; raise it to {self.model.hop}")
        # With another number of ranks or another batch size, one item starts from silence.
        stored = self._stored_states[self.global_rank : self.global_rank + 1]
        if stored and stored[0] and stored[0][0].shape[1] == self.data.batch_size:
            self._state = (stored[0][0].to(self.device), stored[0][1].to(self.device))

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self.seed_noise(batch["seed"])  # Without the piece's number, unlike other families.

    def losses(self, batch: Batch) -> Terms:
        clean = self.model.bank.analyse(batch["sources"][:, 0])
        noise_level = spread_noise_levels(clean, *self.model.noise_range)
        noise = torch.randn_like(clean)
        noisy = clean + noise_level[:, None, None] * noise
        piece = batch.get("piece", 0)
        pieces = batch.get("pieces", 1)
        if self.denoising_weight:
            if pieces > 1:
                raise UserError("denoising_weight needs whole crops; set data.pieces to 1")
            return self._with_denoising(noisy, noise, noise_level)
        start, stop = (index * clean.shape[1] // pieces for index in (piece, piece + 1))
        carried = self._state if piece else None
        log_prob, state = self.model.frame_log_prob(noisy, noise_level, start, stop, carried)
        if self.training and state is not None:
            self._state = (state[0].detach(), state[1].detach())
        return {"loss": -log_prob.mean((1, 2))}

    def _with_denoising(self, noisy: Tensor, noise: Tensor, noise_level: Tensor) -> Terms:
        """Return the terms for (batch, frame, channel) frames with that unit noise in them."""
        with torch.enable_grad():
            log_prob = self.model.frame_log_prob(noisy.requires_grad_(), noise_level)[0]
            (score,) = torch.autograd.grad(log_prob.sum(), noisy, create_graph=self.training)
        nll = -log_prob.mean((1, 2))
        error = denoising_loss(noise.flatten(1)[:, None], noise_level, score.flatten(1)[:, None])
        denoising = error[:, 0]
        return {"loss": nll + self.denoising_weight * denoising, "nll": nll, "denoising": denoising}
