import multiprocessing
import os
from pathlib import Path

import numpy as np
from helpers import snr, tone, write
from miniatures import solos

from datamodules.caching.audio import HEADER, AudioCache, Recording
from datamodules.scanning.catalog import Stream


def test_the_cache_decodes_once_and_notices_changes(monkeypatch):
    path = write("corpus/a.wav", tone(seconds=40, rate=16000), 16000)
    cache = AudioCache(Path("cache"), 8000)
    first = cache.load((Stream(path),))
    assert first.length == 320000 and snr(first.read(200000, 8000), tone()) > 60
    assert not first.read(-10, 10).any() and not first.read(320000, 10).any()
    with monkeypatch.context() as patch:
        patch.delattr(AudioCache, "_write")
        assert cache.load((Stream(path),)) == first
    os.truncate(first.path, 1000)
    assert snr(cache.load((Stream(path),)).read(200000, 8000), tone()) > 60
    write(path, tone(100, 40, 16000), 16000)
    assert snr(cache.load((Stream(path),)).read(8000, 8000), tone(100)) > 60
    assert os.listdir("corpus") == ["a.wav"]


def load_everything(_):
    clips = [(Stream(path),) for path in sorted(Path("solos").glob("*/[0-9]*"))]
    return [
        r.read(0, r.length).sum() for r in AudioCache(Path("cache"), 8000).load_all(clips).values()
    ]


def test_jobs_that_start_together_share_the_cache():
    solos()
    with multiprocessing.get_context("fork").Pool(3) as pool:
        first, *others = pool.map(load_everything, range(3))
    assert others == [first, first] and len(list(Path("cache").rglob("*.audio"))) == 60
    assert not list(Path("cache").rglob("*.partial"))


def test_an_entry_can_hold_145_hours():
    length = 145 * 3600 * 44100
    with open("sparse", "wb") as file:
        file.seek(HEADER + 4 * (length - 2))
        file.write(np.float32([0.25, 0.5]).tobytes())
    assert Recording("sparse", length).read(length - 3, 4).tolist() == [0, 0.25, 0.5, 0]
    os.unlink("sparse")
