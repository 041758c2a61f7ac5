"""A model that tells one source from a background which all such models share.

Its logit in a bin estimates log(source's power / power of all else). Since "all else" is the same
for every model, a softmax over the logits of any set of them separates their sources.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from torch import Tensor

from priorsep.errors import UserError, check_range
from priorsep.models.base import SourceModel
from priorsep.networks.band_masker import BandMasker
from priorsep.networks.bands import BandNetwork, check_windows
from priorsep.runtime.precision import widen
from priorsep.settings import as_stored, refuse_unused

#: The latest version of `datamodules.generated.background`.
BACKGROUND = 2


@dataclass(frozen=True)
class BackgroundRequest:
    """Asks the data for a background beside the solos.

    Attributes:
        edition: Version of the generated sound.
        against: Real sound: other sources of the data, or paths of folders.
        generated_share: With real sound, the share of examples that have generated sound instead.
    """

    edition: int = BACKGROUND
    against: tuple[str, ...] = ()
    generated_share: float = 1.0


@dataclass(frozen=True)
class ContrastiveSettings:
    """Size of a contrastive model. Models combine if their windows and hop agree.

    Args:
        stacks: Repeats of the dilation pattern.
        layers: Blocks in a stack, with dilations 1, 2, 4, ….
        width: Channels.
        windows: Window lengths in samples, multiples of 256.
        hop: In samples.
        background: Version of the generated background. Models of one version combine best.
        bias: Added to every logit, so that the model claims more. Training does not see it.
        against: Real sound to train against too. Each entry is another source of the data, or
            the path of a folder of recordings.
        generated_share: With `against`, the share of examples that keep the generated background.
    """

    stacks: int = 2
    layers: int = 4
    width: int = 96
    windows: list[int] = field(default_factory=lambda: [4096, 1024])
    hop: int = 512
    background: int = BACKGROUND
    bias: float = 0.0
    against: list[str] = field(default_factory=list)
    generated_share: float = 0.2

    def __post_init__(self) -> None:
        check_range(1, 16, stacks=self.stacks, layers=self.layers)
        check_range(1, 4096, width=self.width)
        check_range(1, BACKGROUND, background=self.background)
        check_range(-20, 20, bias=self.bias)
        check_range(0, 1, generated_share=self.generated_share)
        check_windows(self.windows, self.hop)
        if not self.against:
            with as_stored(logging.WARNING):  # The recipe contrastive/band sets it.
                refuse_unused(self, "without against", "generated_share")
        elif self.generated_share == 0:
            refuse_unused(self, "when generated_share is 0", "background")


class ContrastiveModel(SourceModel):
    """Finds one source in a mixture with anything.

    In each bin, its logit is ℓ ≈ log(P/B), for the powers P of the source and B of the background.
    The method is priorsep's own, and has no paper.
    """

    family = "contrastive"
    settings_type = ContrastiveSettings
    default_solver = "softmax"
    settings: ContrastiveSettings

    def __init__(
        self, sources: Sequence[str], sample_rate: int, settings: ContrastiveSettings
    ) -> None:
        super().__init__(sources, sample_rate, settings)
        if len(sources) != 1:
            raise UserError(
                f"a contrastive model is trained on one source; set data.source to one of {sources}"
            )
        if sources[0] in settings.against:
            raise UserError(f"{sources[0]} cannot train against itself; take it out of against")
        #: The names of the real sounds that it learned to reject.
        self.rejects = tuple(PurePath(entry).name for entry in settings.against)
        dilations = [2**layer for layer in range(settings.layers)] * settings.stacks
        self.network = BandNetwork(
            (1, 1), settings.windows, settings.hop, settings.width, dilations
        )
        self.stfts = self.network.stfts

    @property
    def suits_any_level(self) -> bool:
        return True

    def start_from(self, other: SourceModel) -> None:
        """Also accept a posterior encoder of the STFT backbone: all but its output layers fit."""
        network = getattr(other, "network", None)
        if isinstance(network, BandMasker):
            window = network.bands.stfts[0].window
            if window * self.sample_rate != self.stfts[0].window * other.sample_rate:
                raise UserError(
                    f"its first window is {window} samples at {other.sample_rate} Hz; give "
                    "network.windows the same durations at data.sample_rate"
                )
            self.network.adopt(network.bands)
        else:
            super().start_from(other)

    def learned_logits(self, mixture: Tensor) -> list[Tensor]:
        """Map (batch, time) to (batch, bin, frame) for each of `stfts`, whatever its level.

        Only the shortest window has bins in the upper half of the spectrum.
        """
        return [2 * widen(values[:, 0, ..., 0]).mT for values in self.network(mixture)[0]]

    def logits(self, mixture: Tensor) -> list[Tensor]:
        """Return `learned_logits` with the bias added."""
        return [logits + self.settings.bias for logits in self.learned_logits(mixture)]
