"""When each of the smaller kernels pays, and how it fits into its network."""

from collections.abc import Callable

from torch import Tensor, nn

from priorsep.kernels.frozen_linear import frozen_linear, multiplier
from priorsep.kernels.frozen_lstm import LEAST_WIDTH, frozen_lstm
from priorsep.kernels.switch import enabled
from priorsep.networks.frame_predictor import FramePredictor, State
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.transformer import CausalTransformer
from priorsep.runtime.precision import compute_dtype

LEAST_FRAMES = 256  # For fewer, laying out the weights for `frozen_linear` does not pay.
LEAST_PACKED = 2**15  # Weights. For fewer, a call to oneDNN costs more than it saves.


class FastFramePredictor(FramePredictor):
    """An LSTM in lanes and oneDNN's products, for a wide, frozen predictor on a CPU."""

    forgets = True  # Until its lanes first fail to join up.

    def _note_long_memory(self) -> None:
        self.forgets = False

    def _suits(self, h: Tensor) -> bool:
        frozen = not self.lstm.weight_hh_l0.requires_grad
        return enabled() and frozen and h.is_cpu and h.shape[-1] >= LEAST_WIDTH

    def recur(self, h: Tensor, state: State | None) -> tuple[Tensor, State]:
        if state is None and self.forgets and self._suits(h):
            return frozen_lstm(self.lstm, h, self._note_long_memory)
        return super().recur(h, state)

    def hidden(self, h: Tensor) -> Tensor:
        if not self._suits(h):
            return super().hidden(h)
        for layer in self.head[:-1]:
            if isinstance(layer, nn.Linear):
                h = frozen_linear(h.flatten(0, 1), layer.weight, layer.bias).view(h.shape)
            else:
                h = layer(h)
        return h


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
