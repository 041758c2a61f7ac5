"""One batch's loss and gradients on a device, beside those of float32 on the CPU."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from lightning.fabric.utilities import move_data_to_device
from lightning.pytorch.plugins import Precision
from torch import Tensor
from torch.overrides import TorchFunctionMode

from lightning_modules.training import TrainedModule
from priorsep.data import Batch
from priorsep.kernels.switch import plain_pytorch
from priorsep.models import SourceModel
from priorsep.runtime.distributed import alone

NEGLIGIBLE = 0.01  # Of the whole gradient's norm. A smaller tensor's error counts against this.


class SameNoise(TorchFunctionMode):
    """Draws all noise on the CPU in float32, so that every device gets the same. No dropout."""

    def __init__(self) -> None:
        super().__init__()
        self.generator = torch.Generator().manual_seed(0)

    def __torch_function__(
        self,
        func: Callable[..., Tensor],
        types: Iterable[type],
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Tensor:
        if func is torch.nn.functional.dropout:
            return args[0]
        result = func(*args, **kwargs or {})
        ours = {"generator": self.generator, "device": "cpu"}
        if func in (torch.randint, torch.randperm):
            return func(*args, **{**(kwargs or {}), **ours}).to(result)
        for draw, alike in ((torch.rand, torch.rand_like), (torch.randn, torch.randn_like)):
            if func in (draw, alike):
                return draw(result.shape, dtype=torch.float32, generator=self.generator).to(result)
        return result


class Errors(NamedTuple):
    """Relative errors: of the loss, and of the gradient of the weight that has the `worst`."""

    loss: float
    gradient: float
    worst: str


def _step(
    module: TrainedModule[SourceModel], batch: Batch, device: torch.device, precision: Precision
) -> tuple[float, dict[str, Tensor]]:
    """Return the loss and the CPU gradients by name. Float16 gets a loss scale that fits it."""
    precision.convert_module(module).to(device).train()
    batch = move_data_to_device(precision.convert_input(batch), device)
    with alone(), SameNoise(), precision.train_step_context():
        loss = module.losses(batch)["loss"].mean()
    weights = {name: x for name, x in module.model.named_parameters() if x.requires_grad}
    scaler = getattr(precision, "scaler", None)
    scale = scaler.get_scale() if scaler else 1.0
    while True:
        found = torch.autograd.grad(scale * loss, list(weights.values()), retain_graph=scale > 1)
        if scale <= 1 or all(gradient.isfinite().all() for gradient in found):
            gradients = [gradient.cpu().float() / scale for gradient in found]
            return loss.item(), dict(zip(weights, gradients, strict=True))
        scale /= 2


def compare(
    build: Callable[[], TrainedModule[SourceModel]],
    batch: Batch,
    device: torch.device,
    precision: Precision,
) -> Errors:
    """Compare two modules from `build`. The CPU's runs plain PyTorch, without priorsep's kernels.

    Each weight counts by itself, so that one layer's lost gradient cannot hide behind the others.
    """
    loss, gradients = _step(build(), batch, device, precision)
    with plain_pytorch():
        true_loss, truth = _step(build(), batch, torch.device("cpu"), Precision())
    floor = NEGLIGIBLE * torch.nn.utils.get_total_norm(list(truth.values()))
    errors = {
        name: float(((gradients[name] - x).norm() / x.norm().maximum(floor)).nan_to_num(torch.inf))
        for name, x in truth.items()
    }
    worst = max(errors, key=errors.__getitem__)
    return Errors(abs(loss - true_loss) / max(1.0, abs(true_loss)), errors[worst], worst)
