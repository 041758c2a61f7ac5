"""Looking at a corpus through `inspect` and its DataModule."""

import json
from pathlib import Path

import numpy as np
from helpers import run

SMALL = {"sample_rate": 8000, "crop_length": 2000, "batch_size": 8}


def inspect(corpus, root):
    run("inspect", corpus, root, "--json", "found.json")
    return json.loads(Path("found.json").read_text())


def counts(found):
    return [split["items"] for split in found["splits"].values()]


def reasons(found):
    return {Path(entry["path"]).name: entry["reason"] for entry in found["skipped"]}


def splits(data):
    return {item.name: item.split for item in data.catalog.items}


def peak_hertz(audio, rate=8000):
    return round(int(np.abs(np.fft.rfft(audio)).argmax()) * rate / len(audio), -1)


def first_batch(data):
    return next(iter(data.train_dataloader()))


def noise(seed, seconds=1.0, level=0.1):
    """Return noise at 8 kHz with nothing above 2 kHz, which survives other rates and codecs."""
    white = np.random.default_rng(seed).standard_normal(round(8000 * seconds))
    low = np.fft.irfft(np.fft.rfft(white)[: len(white) // 4], len(white))
    return level * low / low.std()
