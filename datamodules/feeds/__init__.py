"""What batches can hold beside or in place of plain audio."""

from types import NoneType

from datamodules.feeds.background import BackgroundFeed
from datamodules.feeds.base import Feed
from datamodules.feeds.tokens import TokenFeed
from priorsep.models.contrastive import BackgroundRequest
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
