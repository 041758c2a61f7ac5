"""Background sound beside the solos."""

from datamodules.batches.blends import Blend, UnitLevel
from datamodules.batches.crops import Bank, TrackBank
from datamodules.batches.examples import Examples
from datamodules.batches.tracks import load_tracks
from datamodules.caching.audio import AudioCache
from datamodules.feeds.base import Feed
from datamodules.generated.background import Background, WithBackground, WithFixedBackground
from datamodules.scanning.sounds import SOURCE, scan_sounds
from priorsep.data import FixedItems
from priorsep.errors import UserError
from priorsep.files import as_path
from priorsep.models.contrastive import BackgroundRequest

STORED_FROM = 500  # Examples in an epoch, from which the background is worth keeping in the cache.


class BackgroundFeed(Feed):
    """Adds `background` to every batch. Each of its parts has about unit RMS, and is augmented."""

    content: BackgroundRequest

    def bank(self, split: str) -> Bank:
        """Return the split's background."""
        data = self.data
        long_run = split == "train" and data.steps_per_epoch * data.batch_size >= STORED_FROM
        folder = data.cache_dir if long_run else None
        voices = Background(split, data.sample_rate, folder, self.content.edition)
        if not self.content.against:
            return data.augmented(split, voices)
        real = [data.augmented(split, self._real(split, name)) for name in self.content.against]
        return Blend(real, data.augmented(split, voices), self.content.generated_share)

    def _real(self, split: str, name: str) -> Bank:
        """Return another source of the data, or else a folder, at about unit RMS."""
        data = self.data
        if name in data.available_sources():
            return UnitLevel(data.banks(split, [name])[0])
        if not as_path(name).is_dir():
            raise UserError(
                f"network.against names {name}, which is neither a folder nor one of the "
                f"data's sources ({', '.join(data.available_sources())})"
            )
        catalog = scan_sounds(name)
        cache = AudioCache(data.cache_dir, data.sample_rate).outside(catalog.root)
        items = [item for item in catalog.items if item.split == split]
        bank = TrackBank(load_tracks([cache], items, [SOURCE]), level_db=0)
        if not bank:
            raise UserError(
                f"{catalog.root}: the {split} split has no sounding, readable audio; "
                f"expected {catalog.advice}"
            )
        return UnitLevel(bank)

    def examples(self, split: str, length: int) -> Examples:
        return WithBackground(super().examples(split, length), self.bank(split))

    def test_set(self) -> FixedItems:
        return WithFixedBackground(super().test_set(), self.bank(self.data.test_split))
