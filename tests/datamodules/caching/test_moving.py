"""A corpus keeps its cache wherever it goes, and other audio never gets that cache."""

import hashlib
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from miniatures import solos
from probes import ask

from datamodules import FolderData
from datamodules.caching import digests
from datamodules.caching.audio import AudioCache
from datamodules.scanning.catalog import Stream
from priorsep.data import DataRequest
from priorsep.models.transformer import Tokeniser

NOISE = np.random.default_rng(0).integers(-9000, 9000, 80000, np.int16)


def save(path, samples=NOISE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, 8000)
    return Path(path)


def cached(path):
    recording = AudioCache(Path("cache"), 8000, centred=False).load((Stream(Path(path)),))
    return recording.read(0, recording.length) * 2**15


@pytest.fixture
def reads(monkeypatch):
    """The files that are hashed. None counts as too fresh for a memo."""
    found = []
    digest = hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *args: found.append(1) or digest(*args))
    monkeypatch.setattr(digests, "SETTLED_SECONDS", -1)
    return found


def test_a_copy_is_hashed_once_and_not_decoded(reads):
    cached(save("home/a.wav"))
    shutil.copytree("home", "scratch")
    for root in ("scratch", "home", "scratch"):
        assert np.array_equal(cached(f"{root}/a.wav"), NOISE)
    assert len(reads) == 2 and len(list(Path("cache").rglob("*.audio"))) == 1


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_an_edit_that_keeps_the_size_and_the_time_is_noticed(name, reads):
    os.utime(path := save(name), (1, 1))
    cached(path)
    time.sleep(0.02)
    with path.open("r+b") as file:
        file.seek(20000)
        file.write(bytes(100))
    os.utime(path, (1, 1))
    assert not np.array_equal(cached(path), NOISE)
    time.sleep(0.02)
    assert np.array_equal(cached(save(name)), NOISE)


def test_a_damaged_memo_is_written_again(reads):
    cached(save("a.wav"))
    (memo,) = Path("cache").glob("digests/*/*")
    memo.write_bytes(memo.read_bytes()[:-9])
    assert np.array_equal(cached("a.wav"), NOISE) and len(reads) == 2
    assert len(list(Path("cache").rglob("*.audio"))) == 1


def test_tokens_follow_the_corpus_and_the_cache_but_not_a_change():
    calls = []

    def encodes(root, cache):
        calls.clear()
        data = FolderData(root=root, source="low", sample_rate=8000, cache_dir=cache)
        codec = Tokeniser(lambda audio: calls.append(1) or (9 * audio[:, ::64]).long(), "a", 64, 9)
        ask(data, DataRequest(content=codec)).train_dataloader()
        return bool(calls)

    assert encodes(solos(count=1), "cache")
    shutil.copytree("solos", "scratch/corpus", copy_function=shutil.copyfile)
    shutil.move("cache", "scratch/cache")
    assert not encodes("scratch/corpus", "scratch/cache")
    soundfile.write("scratch/corpus/low/0.WAV", NOISE, 8000, format="WAV")
    assert encodes("scratch/corpus", "scratch/cache")
