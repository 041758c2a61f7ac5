"""Background sound beside the solos."""

from datamodules.batches.crops import Bank
from datamodules.batches.examples import Examples
from datamodules.feeds.base import Feed
from datamodules.generated.background import Background, WithBackground, WithFixedBackground
from priorsep.data import FixedItems
from priorsep.models.contrastive import BackgroundRequest

STORED_FROM = 500  # Examples in an epoch, from which the background is worth keeping in the cache.


class BackgroundFeed(Feed):
    """Adds `background` at about unit RMS to every batch, augmented like the solos."""

    content: BackgroundRequest

    def bank(self, split: str) -> Bank:
        """Return the split's background."""
        data = self.data
        long_run = split == "train" and data.steps_per_epoch * data.batch_size >= STORED_FROM
        folder = data.cache_dir if long_run else None
        voices = Background(split, data.sample_rate, folder, self.content.edition)
        return data.augmented(split, voices)

    def examples(self, split: str, length: int) -> Examples:
        return WithBackground(super().examples(split, length), self.bank(split))

    def test_set(self) -> FixedItems:
        return WithFixedBackground(super().test_set(), self.bank("test"))
