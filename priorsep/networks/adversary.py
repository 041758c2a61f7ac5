"""The classifier that keeps the note out of the nuisance latents (Jacobsen et al., 2018)."""

from typing import Any

import torch
from torch import Tensor, nn

from priorsep.networks.frame_predictor import mlp
from priorsep.runtime.distributed import all_mean
from priorsep.runtime.precision import no_autocast


class Adversary(nn.Module):
    """Guesses the note from (batch, note, free) latents, and trains itself.

    It takes several steps for each of the flow's, with an optimiser of its own. Its weights ask
    for gradients only during those, so DDP and Lightning pass over it; the gradients are averaged
    over the ranks here.
    """

    def __init__(self, free: int, hidden: int, notes: int, lr: float) -> None:
        super().__init__()
        self.network = mlp(free, hidden, hidden, notes).requires_grad_(False)
        self.lr = lr
        #: Adam's state, until the first update has the weights on their device.
        self.stored: dict[str, Any] | None = None
        self._optimizer: torch.optim.Adam | None = None

    def forward(self, latents: Tensor) -> Tensor:
        """Return the (batch,) cross-entropy in nats; position along `note` is the label."""
        with no_autocast(latents):
            return -self.network(latents).log_softmax(2).diagonal(dim1=1, dim2=2).mean(1)

    def update(self, latents: Tensor, steps: int) -> None:
        """Take `steps` steps on detached latents."""
        weights = list(self.network.requires_grad_(True).parameters())
        if self._optimizer is None:
            self._optimizer = torch.optim.Adam(weights, self.lr)
            if self.stored is not None:
                self._optimizer.load_state_dict(self.stored)
                self._optimizer.param_groups[0]["lr"] = self.lr  # It may have changed since.
        for _ in range(steps):
            gradients = torch.autograd.grad(self(latents).mean(), weights)
            for weight, gradient in zip(weights, gradients, strict=True):
                weight.grad = all_mean(gradient.contiguous())
            self._optimizer.step()
        self.network.requires_grad_(False).zero_grad()

    def optimizer_state(self) -> dict[str, Any] | None:
        """Return what a checkpoint should put back into `stored`."""
        return self._optimizer.state_dict() if self._optimizer else self.stored
