"""A model that tells one source from a background which all such models share.

Its logit in a bin estimates log(source's power / power of all else). Since "all else" is the same
for every model, a softmax over the logits of any set of them separates their sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from torch import Tensor

from priorsep.errors import UserError, check_range
from priorsep.models.base import SourceModel
from priorsep.networks.bands import BandNetwork, check_windows
from priorsep.precision import widen

#: The latest edition of `datamodules.generated.background`.
BACKGROUND = 2


@dataclass(frozen=True)
class BackgroundRequest:
    """Asks the data for a background beside the solos.

    Attributes:
        edition: Of the generated sound.
    """

    edition: int = BACKGROUND


@dataclass(frozen=True)
class ContrastiveSettings:
    """Size of a contrastive model. Models combine if their windows and hop agree.

    Args:
        stacks: Repeats of the dilation pattern.
        layers: Blocks in a stack, with dilations 1, 2, 4, ….
        width: Channels.
        windows: Window lengths in samples, multiples of 256.
        hop: In samples.
        background: Edition of the generated background. Models of one edition combine best.
        bias: Added to every logit, so that the model claims more. Training does not see it.
    """

    stacks: int = 2
    layers: int = 4
    width: int = 96
    windows: list[int] = field(default_factory=lambda: [4096, 1024])
    hop: int = 512
    background: int = BACKGROUND
    bias: float = 0.0

    def __post_init__(self) -> None:
        check_range(1, 16, stacks=self.stacks, layers=self.layers)
        check_range(1, 4096, width=self.width)
        check_range(1, BACKGROUND, background=self.background)
        check_range(-20, 20, bias=self.bias)
        check_windows(self.windows, self.hop)


class ContrastiveModel(SourceModel):
    """Finds one source in a mixture with anything."""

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
                f"a contrastive model hears one source; set data.source to one of {sources}"
            )
        dilations = [2**layer for layer in range(settings.layers)] * settings.stacks
        self.network = BandNetwork(
            (1, 1), settings.windows, settings.hop, settings.width, dilations
        )
        self.stfts = self.network.stfts

    def learned_logits(self, mixture: Tensor) -> list[Tensor]:
        """Map (batch, time) to (batch, bin, frame) for each of `stfts`, whatever its level.

        Only the shortest window has bins in the upper half of the spectrum.
        """
        return [2 * widen(values[:, 0, ..., 0]).mT for values in self.network(mixture)[0]]

    def logits(self, mixture: Tensor) -> list[Tensor]:
        """Return `learned_logits` with the bias added."""
        return [logits + self.settings.bias for logits in self.learned_logits(mixture)]
