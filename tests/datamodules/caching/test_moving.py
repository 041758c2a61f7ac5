"""A corpus keeps its cache wherever it goes, and other audio never gets that cache."""

import os
import shutil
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
    recording = AudioCache(Path("cache"), 8000).load((Stream(Path(path)),))
    return recording.read(0, recording.length) * 2**15


def files():
    return sorted(Path("cache").rglob("*"))


@pytest.mark.parametrize(
    ("name", "copy", "reads"),
    [("a.flac", shutil.copyfile, 0), ("a.wav", shutil.copy2, 0), ("a.wav", shutil.copyfile, 1)],
)
def test_a_copy_is_not_decoded_and_is_read_only_if_nothing_else_proves_it_equal(
    name, copy, reads, monkeypatch
):
    os.utime(save(f"home/piano/{name}"), (1, 1))
    cached(f"home/piano/{name}")
    before = files()
    read = []
    digest = digests._whole_digest
    monkeypatch.setattr(digests, "_whole_digest", lambda path: read.append(path) or digest(path))
    monkeypatch.delattr(AudioCache, "_write")
    shutil.copytree("home", "scratch", copy_function=copy)
    for root in ("scratch", "home", "scratch"):
        assert np.array_equal(cached(f"{root}/piano/{name}"), NOISE)
    assert len(read) == reads and files() == before


@pytest.mark.parametrize("suffix", ["wav", "flac"])
@pytest.mark.parametrize("place", ["home/piano", "scratch/piano", "home/organ"])
def test_one_changed_sample_is_noticed(place, suffix):
    os.utime(save(f"home/piano/a.{suffix}"), (1, 1))
    cached(f"home/piano/a.{suffix}")
    edited = NOISE.copy()
    edited[10000] += 1
    path = save(f"{place}/a.{suffix}", edited)
    if place == "home/organ":
        os.utime(path, (1, 1))
    assert np.array_equal(cached(path), edited)


def test_a_damaged_flac_does_not_stand_for_the_repaired_one():
    damaged = bytearray(save("a.flac").read_bytes())
    damaged[20000:20100] = bytes(100)
    Path("a.flac").write_bytes(damaged)
    os.utime("a.flac", (1, 1))
    assert not np.array_equal(cached("a.flac"), NOISE)
    assert np.array_equal(cached(save("a.flac")), NOISE)


def test_a_damaged_memo_is_written_again():
    cached(save("a.wav"))
    (memo,) = Path("cache").rglob("*.json")
    memo.write_bytes(b"")
    assert np.array_equal(cached("a.wav"), NOISE) and memo.read_bytes()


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
