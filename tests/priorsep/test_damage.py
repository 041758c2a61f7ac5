"""What counts as damage, and what does not."""

import media
import numpy as np
import pytest
import soundfile
import torch
from helpers import write
from scipy import signal

from priorsep.damage import described, find_damage
from priorsep.measurements import Clipping

RATE = 16000
TIME = np.arange(5 * RATE) / RATE


def music(seed=0):
    """Return partials with a little noise, at a peak of 0.9."""
    rng = np.random.default_rng(seed)
    partials = np.sin(2 * np.pi * rng.uniform(80, 900, (12, 1)) * TIME + rng.uniform(0, 6, (12, 1)))
    sound = partials.sum(0) + 0.01 * rng.standard_normal(len(TIME))
    return 0.9 * sound / np.abs(sound).max()


def quantised(x, bits=16):
    return np.round(x * 2 ** (bits - 1)) / 2 ** (bits - 1)


def found(x):
    blocks = torch.from_numpy(np.atleast_2d(x)).float().split(7001, -1)
    return find_damage(lambda: blocks, RATE)


@pytest.mark.parametrize("level", [0.03, 0.3, 0.7])
@pytest.mark.parametrize("gain", [1.0, 0.21])
def test_each_channel_and_sign_gets_its_own_level(level, gain):
    x = quantised(
        gain * np.stack([music().clip(-level / 2, level), music(1).clip(max=level), music(2)])
    )
    (clipping,) = found(x).steps
    assert clipping == Clipping([x[0].max(), x[1].max(), np.inf], [x[0].min(), -np.inf, -np.inf])


def test_a_level_is_found_under_dither():
    rng = np.random.default_rng(0)
    clipped = 0.5 * music().clip(-0.4, 0.4)
    x = quantised(clipped + rng.triangular(-1, 0, 1, len(TIME)) / 2**15)
    (clipping,) = found(x).steps
    assert clipping.high[0] == pytest.approx(0.2, abs=1e-4)
    assert x[clipped == 0.2].min() >= clipping.high[0]


def test_dropouts_are_found_to_the_sample_also_where_blocks_meet():
    x = np.stack([music(), music(1)]).clip(-0.5, 0.5)
    spans = [(1000, 1016), (30_000, 31_600), (61_500, 62_000), (63_900, 64_100)]
    for begin, end in spans:
        x[1, begin:end] = 0
    damage = found(x)
    assert damage.steps[1].channel == 1 and len(damage.steps) == 2
    assert damage.steps[1].spans == [(begin / RATE, end / RATE) for begin, end in spans]
    assert described(damage) == "clipping at -6.0 dBFS; 4 gaps of up to 100 ms, from 0.062 s"


SQUARE = 0.5 * signal.square(2 * np.pi * 220 * TIME)
RESTS = TIME % 0.5 < 0.45
CLEAN = {
    "music": music(),
    "8 bits": quantised(np.sin(2 * np.pi * 40 * TIME) * 0.9, 7),
    "a low tone": 0.99 * np.sin(2 * np.pi * 25 * TIME),
    "a faint tone": 1e-4 * np.sin(2 * np.pi * 50 * TIME),
    "silence": 0 * TIME,
    "silence between tracks": music() * (np.abs(TIME - 2) > 0.5),
    "notes that fade": music() * (np.sin(4 * np.pi * TIME) + 0.98).clip(0) ** 2 / 4,
    "a square wave": SQUARE,
    "a square wave with rests": SQUARE * RESTS,
    "a pulse wave": (SQUARE > 0) * 0.5,
    "a smoothed square wave": np.convolve(SQUARE, [0.1, 0.4, 0.4, 0.1], "same"),
    "a filtered square wave": signal.lfilter([0.5], [1, -0.5], SQUARE),
    "two square waves": (SQUARE + 0.3 * signal.square(2 * np.pi * 277 * TIME)),
    "one sample": np.ones(1) / 2,
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_sound_is_not_damage(name):
    assert not found(CLEAN[name]).steps and not found(quantised(CLEAN[name])).steps


@pytest.mark.parametrize("encoding", ["s16le", "s24le", "f32le"])
def test_a_limited_master_is_not_damage(encoding, ffmpeg):
    limiter = "alimiter=level_in=6:limit=0.9:attack=2:release=20"
    source = write("a.wav", music(), RATE, subtype="FLOAT")
    media.ffmpeg("-i", source, "-af", limiter, "-c:a", f"pcm_{encoding}", "b.wav")
    assert not found(soundfile.read("b.wav")[0]).steps


def test_no_real_recording_of_the_samples_is_damaged_until_it_is_clipped(samples):
    for path in sorted(samples.glob("speech-piano-dev/*/*.flac"))[:18]:
        x = soundfile.read(path)[0]
        assert not found(x).steps, path
        assert found(x.clip(-x.max() / 2, x.max() / 2)).steps[0].high == [x.max() / 2], path
