"""The dictionaries of Marták et al., "Differentiable dictionary search" (2022): flows over the
spectral frames of piano notes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.base import SourceModel
from priorsep.networks.flow_layers import ActNorm, AffineCoupling, Bijection, Chain
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.mixing import LuMixing, Shuffle
from priorsep.notes import pitch_of
from priorsep.old_paths import serve

serve(__name__)

COMPRESSION = 1e4


@dataclass(frozen=True)
class DdsSettings:
    """Features and size of a dictionary. The defaults are the paper's DDS-3.

    Args:
        kind: `glow` is one conditional Glow for all notes (DDS-3); `realnvp` is a RealNVP for
            each note (DDS-1 and DDS-2), held as the groups of one network.
        window: STFT window in samples. A frame has half as many bins, and the hop is as long.
        flows: Steps.
        layers: Linear layers in a coupling's MLP.
        width: Its hidden units.
        rotate: Start Glow's mixing matrices as random rotations, not as identities.
    """

    kind: Literal["glow", "realnvp"] = "glow"
    window: int = 1024
    flows: int = 32
    layers: int = 3
    width: int = 1024
    rotate: bool = True

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ["glow", "realnvp"])
        check_range(1, 128, flows=self.flows, layers=self.layers)
        check_range(1, 16384, width=self.width, window=self.window)
        if self.window % 4:
            raise UserError(f"window is {self.window}; use a multiple of 4")


class NoteDictionary(SourceModel):
    """Maps latents to spectral frames of each note. Its sources are notes, such as `C#4`.

    In the Glow, the first latents (the semantic part) are the note as a one-hot vector, and the
    rest (the nuisance part) are free.

    Attributes:
        pitches: The notes as MIDI pitches.
        bins: D, the size of a frame.
        free: Number of free latents.
    """

    family = "dds"
    settings_type = DdsSettings
    settings: DdsSettings

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: DdsSettings) -> None:
        super().__init__(sources, sample_rate, settings)
        self.pitches = [pitch_of(name) for name in sources]
        self.stft, self.bins = Stft(settings.window, settings.window // 2), settings.window // 2
        self.conditional = settings.kind == "glow"
        self.free = self.bins - len(sources) * self.conditional
        if self.free < 1:
            raise UserError(f"{len(sources)} notes need more than {self.bins} bins; raise window")
        groups = 1 if self.conditional else len(sources)
        sizes = [self.bins // 2, *[settings.width] * (settings.layers - 1), self.bins]
        steps: list[Bijection] = [] if self.conditional else [ActNorm(groups, self.bins, 0.02)]
        for _ in range(settings.flows):
            if self.conditional:
                steps += [ActNorm(1, self.bins, 0.02), LuMixing(1, self.bins, settings.rotate)]
            else:
                steps.append(Shuffle(self.bins))
            activation = nn.LeakyReLU(inplace=True) if self.conditional else nn.SELU()
            steps.append(AffineCoupling(GroupedMlp(groups, sizes, activation), bound=2.0))
        self.flow = Chain(steps)

    def features(self, waveform: Tensor) -> Tensor:
        """Map (…, time) to (…, D, time//D + 1) log-magnitudes without DC; full scale is 1."""
        magnitude = 4 * self.stft(waveform)[..., 1:, :].abs() / self.settings.window
        return torch.log1p(COMPRESSION * magnitude) / math.log1p(COMPRESSION)

    def frame_features(self, windows: Tensor) -> Tensor:
        """Map (batch, note, window) audio to one frame each, (batch, note, D)."""
        return self.features(windows)[..., 1]

    def encode(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Map (batch, note, D) to latents of that shape and (batch,) log-determinants a frame."""
        if self.conditional:  # The notes of an example take the place of time.
            z, log_det = self.flow(frames.mT[:, None])
            return z[:, 0].mT, log_det[:, 0] / frames.shape[1]
        z, log_det = self.flow(frames[..., None])
        return z[..., 0], log_det.mean(1)

    def entries(self, latents: Tensor) -> Tensor:
        """Map (note, free, N) latents to (note, D, N) dictionary entries, which may be negative."""
        if not self.conditional:
            return self.flow.inverse(latents[None])[0][0]
        notes, _, count = latents.shape
        one_hot = torch.eye(notes, device=latents.device)[..., None].expand(-1, -1, count)
        z = torch.cat([one_hot, latents], 1).transpose(0, 1).flatten(1)
        return self.flow.inverse(z[None, None])[0].view(-1, notes, count).transpose(0, 1)
