"""A codec's tokens in place of audio, encoded once and kept in the cache."""

import hashlib
import io
import pickle
from pathlib import Path

import numpy as np
import torch

from datamodules.base import Feed
from datamodules.batches.examples import Examples
from datamodules.caching.audio import Recording
from priorsep.data import Batch
from priorsep.files import atomic
from priorsep.models.transformer import Tokeniser
from priorsep.runtime.locks import locked
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed

EXCERPTS_AT_ONCE = 8
EXCERPT_CROPS = 4  # Length of an encoded excerpt, so that crops of tokens can start anywhere.


class _PlacelessPickler(pickle.Pickler):
    """Describes a recording by its cache key, so that the cache's own place does not count."""

    def persistent_id(self, obj: object) -> str | None:
        return "".join(Path(obj.path).parts[-2:]) if isinstance(obj, Recording) else None


class TokenExamples:
    """Crops of `size` tokens from a fixed pool of longer excerpts, which is memory-mapped.

    Args:
        audio: Draws the excerpts, as solos of one source.
        split: With `audio` and the codec, this names the pool.
        excerpts: Their number.
        size: Tokens in a crop.
        tokeniser: The codec.
        folder: The cache.
    """

    def __init__(
        self,
        audio: Examples,
        split: str,
        excerpts: int,
        size: int,
        tokeniser: Tokeniser,
        folder: Path,
    ) -> None:
        self.size = size
        self.hop = tokeniser.hop
        # The pickle is only hashed. It covers the recordings' cache keys and the augmentation.
        description = io.BytesIO()
        _PlacelessPickler(description).dump((audio, split, excerpts, tokeniser.fingerprint))
        key = hashlib.sha256(description.getbuffer())
        self.path = folder / "tokens" / f"{key.hexdigest()[:32]}.npy"
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with locked(self.path.with_suffix(".lock")):
            if not self.path.exists():
                self._encode(audio, np.random.default_rng(derive_seed(split)), excerpts, tokeniser)

    def _encode(
        self, audio: Examples, rng: np.random.Generator, count: int, codec: Tokeniser
    ) -> None:
        with atomic(self.path) as partial:
            pool = None
            for first in track(range(0, count, EXCERPTS_AT_ONCE), "Encoding"):
                solos = audio.draw(min(EXCERPTS_AT_ONCE, count - first), rng)["sources"][:, 0]
                tokens = codec.encode(solos).cpu().numpy()
                if pool is None:
                    pool = np.lib.format.open_memmap(
                        partial, "w+", np.int16, (count, tokens.shape[1])
                    )
                pool[first : first + len(tokens)] = tokens
            del pool

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        """Return `count` examples, with `tokens` (batch, size) in place of audio."""
        pool = np.load(self.path, mmap_mode="r")
        places = rng.integers([len(pool), pool.shape[1] - self.size + 1], size=(count, 2))
        tokens = np.stack([pool[row, start : start + self.size] for row, start in places])
        names = [f"excerpt {row}@{start}" for row, start in places]
        return {
            "id": names,
            "length": self.size * self.hop,
            "tokens": torch.from_numpy(tokens).long(),
        }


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
