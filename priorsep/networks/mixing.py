"""Invertible linear maps across channels, on (batch, group, channel, time)."""

import torch
from torch import Tensor, nn

from priorsep.networks.flow_layers import Bijection
from priorsep.runtime.precision import no_autocast


class LuMixing(Bijection):
    """An invertible 1×1 convolution, W = P·L·(U + diag s) (Kingma and Dhariwal, 2018).

    With `size` below the channel count, one matrix is shared by all sets of `size` channels, each
    drawn evenly from both halves (Kim et al., 2020). It starts as a random rotation, or with
    `rotate` off as the identity. While the weights are frozen, W is inverted only once.
    """

    order: Tensor
    sign: Tensor

    def __init__(self, groups: int, size: int, rotate: bool = True) -> None:
        super().__init__()
        self.register_buffer("order", torch.empty(groups, size, dtype=torch.long))
        self.register_buffer("sign", torch.empty(groups, size))
        self.triangles = nn.Parameter(torch.empty(groups, size, size))
        self.log_scale = nn.Parameter(torch.empty(groups, size))
        self.size = size
        self._inverse: tuple[object, Tensor] | None = None
        if not self.sign.is_meta:  # Arithmetic there would import PyTorch's compiler: a second.
            self._start(rotate)

    @torch.no_grad()
    def _start(self, rotate: bool) -> None:
        start = torch.eye(self.size).expand_as(self.triangles)
        if rotate:
            start = torch.linalg.qr(torch.randn(self.triangles.shape))[0]
        permutation, lower, upper = torch.linalg.lu(start)
        diagonal = upper.diagonal(dim1=1, dim2=2)
        self.order.copy_(permutation.argmax(2))
        self.sign.copy_(diagonal.sign())
        self.triangles.copy_(lower.tril(-1) + upper.triu(1))
        self.log_scale.copy_(diagonal.abs().log())

    def _matrix(self) -> Tensor:
        lower = self.triangles.tril(-1) + torch.eye(self.size, device=self.sign.device)
        upper = self.triangles.triu(1) + torch.diag_embed(self.sign * self.log_scale.exp())
        return (lower @ upper).gather(1, self.order[..., None].expand(-1, -1, self.size))

    def _inverted(self) -> Tensor:
        weights = (self.triangles, self.log_scale)
        if torch.is_grad_enabled() and self.triangles.requires_grad:
            return torch.linalg.inv(self._matrix().double()).to(self.sign.dtype)
        key = [(id(weight), weight._version, weight.device, weight.dtype) for weight in weights]
        if self._inverse is None or self._inverse[0] != key or self.triangles.requires_grad:
            with torch.inference_mode(False), torch.no_grad():
                self._inverse = key, torch.linalg.inv(self._matrix().double()).to(self.sign.dtype)
        return self._inverse[1]

    def _apply_matrix(self, matrix: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        batch, groups, channels, time = x.shape
        # The members of a set lie channels/size apart.
        y = torch.einsum("gij,bgjt->bgit", matrix, x.reshape(batch, groups, self.size, -1))
        log_det = channels // self.size * time * self.log_scale.sum(1)
        return y.reshape(x.shape), log_det.expand(batch, -1)

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        with no_autocast(x):
            return self._apply_matrix(self._matrix(), x)

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        with no_autocast(y):
            return self._apply_matrix(self._inverted(), y)


class Shuffle(Bijection):
    """A fixed random permutation of the channels, the same for all groups."""

    order: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("order", torch.randperm(channels))

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        return x.index_select(2, self.order), x.new_zeros(x.shape[:2])

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        return y.index_select(2, self.order.argsort()), y.new_zeros(y.shape[:2])
