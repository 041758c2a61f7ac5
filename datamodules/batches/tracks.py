"""From a catalog's items, through the cache, to tracks."""

import logging
from collections.abc import Sequence

from datamodules.batches.crops import Track
from datamodules.caching.audio import AudioCache, Recording
from datamodules.scanning.catalog import Item
from priorsep.audio.reading import AudioError

log = logging.getLogger("priorsep")


def load_tracks(
    caches: Sequence[AudioCache], items: Sequence[Item], sources: Sequence[str], mixed: bool = False
) -> list[Track]:
    """Decode the items, and name and skip those that cannot be read.

    Each source gets a layer from each of the `caches`, one a channel. With `mixed`, the item's own
    mixture follows them.
    """
    clips = [
        [item.stems.get(name, ()) for name in sources] + [item.mixture] * mixed for item in items
    ]
    loaded = [cache.load_all(clip for row in clips for clip in row if clip) for cache in caches]
    tracks = []
    for item, row in zip(items, clips, strict=True):
        results = [channel.get(clip) for clip in row for channel in loaded]
        if errors := [result for result in results if isinstance(result, AudioError)]:
            log.warning("Skipped %s", errors[0])
            continue
        layers = tuple(result if isinstance(result, Recording) else None for result in results)
        length = max(layer.length for layer in layers if layer)
        start, stop = (round(share * length) for share in item.span)
        if start < stop:
            tracks.append(Track(item.name, layers, start, stop))
    return tracks
