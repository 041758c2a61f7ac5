"""What `Separator` does to one chunk at the model's own rate, in a form that can be traced."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from priorsep.chunks import RESIDUAL_SECONDS
from priorsep.dsp.masks import share_residual
from priorsep.dsp.stft import Stft
from priorsep.networks.flow_layers import normal_log_prob
from priorsep.onnx.spectra import GraphStft, Pairs
from priorsep.solvers import Solver

TAIL = -4.0  # Below this, float32's error function is less exact than a series.


def _log_ndtr(x: Tensor) -> Tensor:
    """Return log Φ(x). ONNX Runtime lacks it, and has erf only in float32."""
    near = (1 + torch.erf(x.clamp(min=TAIL).float() / 2**0.5)).to(x.dtype) / 2
    far = x.clamp(max=TAIL)
    series = (1 - 1 / far.square() + 3 / far.square().square()) / -far
    return torch.where(x > TAIL, near.log(), normal_log_prob(far) + series.log())


class _Substitutes(TorchFunctionMode):
    """Inside, the functions that have no counterpart in ONNX are replaced."""

    def __torch_function__(
        self,
        function: Callable[..., object],
        _: object,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, object] | None = None,
    ) -> object:
        if function is torch.view_as_complex:
            return Pairs(*args[0].unbind(-1))
        if function is torch.special.log_ndtr:
            return _log_ndtr(*args)
        return function(*args, **kwargs or {})


class Chunk(nn.Module):
    """Maps (channel, time) to (source, channel, time). It takes over `solver` and changes it.

    A stereo solver takes one channel or two, and any other solver each channel alone.
    """

    def __init__(self, solver: Solver) -> None:
        super().__init__()
        self.solver = solver
        for part in solver.modules():
            if stfts := getattr(part, "stfts", None):
                stfts[:] = [GraphStft(stft.window, stft.hop) for stft in stfts]
        self.adds_up = getattr(getattr(solver, "model", None), "adds_up", False)

    def _stems(self, mixture: Tensor) -> Tensor:
        solver = self.solver
        if solver.takes_stereo:
            pair = torch.cat([mixture[:1], mixture[-1:]])
            stems = solver.forward_stereo(pair[None])[0]
            return stems.index_select(1, torch.arange(mixture.shape[0]))
        stems = solver(mixture).transpose(0, 1)
        if self.adds_up:
            return stems
        window = Stft.lasting(RESIDUAL_SECONDS, solver.sample_rate).window
        return share_residual(stems, mixture, GraphStft(window, window // 2))

    def forward(self, chunk: Tensor) -> Tensor:
        places = torch.arange(1, chunk.shape[-1] + 1).float()
        taper = torch.sin(torch.pi * places / (places[-1] + 1)).square()
        offset = (chunk * taper).sum(-1, keepdim=True) / taper.sum()
        chunk = chunk - offset
        power = chunk.square().mean((0, 1) if self.solver.takes_stereo else 1, keepdim=True)
        scale = power.sqrt().clamp(min=1e-12) / self.solver.mixture_level
        with _Substitutes():
            stems = self._stems(chunk / scale)
        return stems * scale + offset / len(self.solver.sources)
