"""A codec's tokens in place of audio."""

from datamodules.batches.examples import Examples
from datamodules.caching.tokens import TokenExamples
from datamodules.feeds.base import Feed
from priorsep.models.transformer import Tokeniser

EXCERPT_CROPS = 4  # Length of an encoded excerpt, so that crops of tokens can start anywhere.


class TokenFeed(Feed):
    """Trains and validates on cached tokens. Test items stay audio."""

    content: Tokeniser

    def examples(self, split: str, length: int) -> Examples:
        codec = self.content
        data = self.data
        size = max(1, length // codec.hop)
        excerpt = EXCERPT_CROPS * max(length, codec.hop)
        count = data.validation_items
        if split == "train":
            count = max(1, round(codec.seconds * data.sample_rate / excerpt))
        audio = data.examples(split, excerpt)
        return TokenExamples(audio, split, count, size, codec, data.cache_dir)
