"""What batches can hold beside or in place of plain audio."""

from datamodules.base import FEEDS, Feed
from datamodules.feeds.background import BackgroundFeed
from datamodules.feeds.tokens import TokenFeed
from priorsep.models.contrastive import BackgroundRequest
from priorsep.models.transformer import Tokeniser
from priorsep.transcription.training import RiseRequest

__all__: list[str] = []

FEEDS[Tokeniser] = TokenFeed
FEEDS[BackgroundRequest] = BackgroundFeed
FEEDS[RiseRequest] = Feed  # `PiecesData` makes the rises itself.
