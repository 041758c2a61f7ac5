"""When each of the smaller kernels pays, and how it fits into its network."""

from collections.abc import Callable

from torch import Tensor, nn

from priorsep.kernels.frozen_linear import frozen_linear, multiplier
from priorsep.kernels.switch import enabled
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.transformer import CausalTransformer
from priorsep.runtime.precision import compute_dtype

LEAST_FRAMES = 256  # For fewer, laying out the weights for `frozen_linear` does not pay.
LEAST_PACKED = 2**15  # Weights. For fewer, a call to oneDNN costs more than it saves.


class FastGroupedMlp(GroupedMlp):
    """oneDNN's products, for one frozen MLP over many frames on a CPU."""

    def transform(self, h: Tensor) -> Tensor:
        frozen = not self.weights[0].requires_grad
        if not (enabled() and frozen and h.is_cpu and len(h) == 1 and h.shape[2] >= LEAST_FRAMES):
            return super().transform(h)
        h = h[0].T
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            h = frozen_linear(self.activation(h) if index else h, weight[0], bias[0, :, 0])
        return h.T.contiguous()[None]


class FastTransformer(CausalTransformer):
    """oneDNN's products, for decoding with large layers on a CPU."""

    def fixed_linear(self, layer: nn.Linear, rows: int) -> Callable[[Tensor], Tensor]:
        weight = layer.weight
        if enabled() and weight.is_cpu and weight.numel() >= LEAST_PACKED:
            return multiplier(weight.detach(), rows, compute_dtype(weight), layer.bias.detach())
        return super().fixed_linear(layer, rows)
