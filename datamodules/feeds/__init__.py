"""What batches can hold beside or in place of plain audio."""

from collections.abc import Callable
from types import NoneType

from torch import Tensor

from datamodules.feeds.background import BackgroundFeed
from datamodules.feeds.base import Feed
from datamodules.feeds.tokens import TokenFeed
from priorsep.data import DataRequest
from priorsep.models.contrastive import BACKGROUND, BackgroundRequest
from priorsep.models.transformer import Tokeniser
from priorsep.transcription.training import RiseRequest

__all__: list[str] = []


#: The feed for each type of `DataRequest.content`.
FEEDS: dict[type, type[Feed]] = {
    NoneType: Feed,
    Tokeniser: TokenFeed,
    BackgroundRequest: BackgroundFeed,
    RiseRequest: Feed,  # `PiecesData` makes the rises itself.
}


class OwnRequest:
    """Lets a program make a DataModule's request itself, for when no module makes one."""

    own_request = DataRequest()

    def use_tokens(
        self, encode: Callable[[Tensor], Tensor], fingerprint: str, hop: int, seconds: float
    ) -> None:
        """Train and validate on a codec's tokens in place of audio; see `Tokeniser`."""
        self.own_request = DataRequest(content=Tokeniser(encode, fingerprint, hop, seconds))

    def use_background(self, edition: int = BACKGROUND) -> None:
        """Add generated `background` to every batch."""
        self.own_request = DataRequest(content=BackgroundRequest(edition))
