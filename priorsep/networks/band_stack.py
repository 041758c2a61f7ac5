"""Networks over the noisy frames of a QMF bank, whose weights all bands of channels share."""

import torch
from torch import Tensor, nn

from priorsep.networks.bands import Block
from priorsep.networks.frame_predictor import mlp
from priorsep.runtime.precision import widen

BAND = 4  # Channels of the bank in one band.
SUMMARY = 4


def _power(frames: Tensor, noise_level: Tensor) -> Tensor:
    """Map (batch, frame, channel) to a power that hardly depends on a partial's phase.

    A real coefficient passes through zero as the phase turns. The difference of its two
    neighbours is largest just then.
    """
    padded = nn.functional.pad(frames, (1, 1))
    quadrature = padded[..., 2:] - padded[..., :-2]
    return frames.square() + 0.5 * quadrature.square() + 2 * noise_level.square()


class BandStack(nn.Module):
    """Folds the channels into bands, works on the grid of frames and bands, and unfolds.

    Args:
        channels: Of the bank, a multiple of `BAND`.
        outputs: Values for each coefficient. They start at zero.
        context: L, the frames that the first layer sees.
        width: Hidden size.
        layers: Blocks, which look 1, 2, 4, … frames further.
        causal: They look back only.
    """

    def __init__(
        self, channels: int, outputs: int, context: int, width: int, layers: int, causal: bool
    ) -> None:
        super().__init__()
        bands = channels // BAND
        self.context = context
        self.first = nn.Conv2d(2, width, (context, BAND + 4), stride=(1, BAND), padding=(0, 2))
        self.position = nn.Parameter(torch.zeros(bands * width))
        self.level = mlp(1, width, width)
        self.blocks = nn.Sequential(
            *(Block(width, 2**n, bands, SUMMARY, causal) for n in range(layers))
        )
        self.last = nn.Linear(width, BAND * outputs)
        nn.init.zeros_(self.last.weight)

    def read(self, frames: Tensor, noise_level: Tensor, position: Tensor) -> tuple[Tensor, Tensor]:
        """Map (batch, frame + L − 1, channel) to (batch, frame, channel, outputs).

        Also returns the log of each input coefficient's size. `noise_level` is σ in the frames'
        unit, as (batch, 1, 1). `position` is its (batch,) place in the trained range, from 0 to 1.
        """
        power = _power(frames, noise_level)
        log_size = 0.5 * power.log()
        features = torch.stack([frames * power.rsqrt(), log_size - noise_level.log() - 0.5], -1)
        h = self.first(features.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        bias = self.position.view(h.shape[2], -1) + self.level(position[:, None, None, None])
        outputs = widen(self.last(self.blocks(h + bias.to(h.dtype))))
        return outputs.unflatten(3, (BAND, -1)).flatten(2, 3), log_size


class BandPredictor(BandStack):
    """Predicts `components` Gaussians for each coefficient, in units of its size a frame before."""

    def __init__(
        self, channels: int, components: int, context: int, width: int, layers: int
    ) -> None:
        super().__init__(channels, 3 * components, context, width, layers, causal=True)

    def forward(self, past: Tensor, noise_level: Tensor, position: Tensor) -> Tensor:
        """Do as `read` does, but return `GaussianMixture`'s parameters of the next frames."""
        outputs, log_size = self.read(past, noise_level, position)
        logits, means, log_scales = outputs.chunk(3, -1)
        latest = log_size[:, self.context - 1 :, :, None]
        spread = torch.linspace(-1.5, 0, logits.shape[-1], device=past.device)
        return torch.cat([logits, 0.3 * means * latest.exp(), log_scales + latest + spread], -1)


class BandConditioner(BandStack):
    """A coupling's network: from every second frame, the scale and shift of those in between."""

    def __init__(self, channels: int, width: int, layers: int) -> None:
        super().__init__(channels, 2, 2, width, layers, causal=False)

    def forward(self, kept: Tensor, condition: Tensor) -> Tensor:
        """Map (batch, 1, channel, frame) to (batch, 1, 2·channel, frame): log-scales, then shifts.

        `condition` is (batch, 2): `read`'s noise level and position.
        """
        noise_level = condition[:, 0, None, None]
        position = condition[:, 1]
        frames = kept[:, 0].mT
        outputs, log_size = self.read(torch.cat([frames, frames[:, -1:]], 1), noise_level, position)
        raw, shift = outputs.unbind(-1)
        around = (log_size[:, :-1] + log_size[:, 1:]) / 2
        # Nothing noisy is narrower than its noise.
        log_scale = 0.5 * torch.logaddexp(2 * (raw + around - 1), 2 * noise_level.log())
        return torch.cat([log_scale, 0.3 * shift * around.exp()], 2).mT[:, None]
