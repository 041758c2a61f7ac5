from pathlib import Path

import numpy as np
import pytest
import torch
from corpus_checks import SMALL, counts, first_batch, inspect, peak_hertz, reasons, splits
from helpers import tone, write

from datamodules import Mir1kData

CLIPS = {
    "abjones_1_01": "train",
    "amy_9_07": "train",
    "amy_9_08": "validation",
    "Ani_1_01": "test",
    "Kenshin_1_01": "test",
}


@pytest.fixture
def root():
    audio = np.stack([tone(300, level=0.5), tone(1000, level=0.02)], 1)
    for name in CLIPS:
        write(f"parent/MIR-1K/Wavfile/{name}.wav", audio)
    write("parent/MIR-1K/UndividedWavfile/amy_9.wav", audio)
    Path("parent/MIR-1K/Wavfile/Thumbs.db").touch()
    return "parent"


def test_the_usual_split(root):
    assert splits(Mir1kData(root=root)) == CLIPS
    found = inspect("mir1k", root)
    assert counts(found) == [2, 1, 2]
    assert reasons(found).keys() == {"Thumbs.db"}


def test_the_singing_is_the_right_channel_and_the_two_mix_at_equal_level(root):
    data = Mir1kData(root=root, **SMALL)
    item = data.test_set()[0]
    assert data.sources == ["vocals", "accompaniment"]
    assert [peak_hertz(x) for x in item["sources"][0]] == [1000, 300]
    np.testing.assert_allclose(item["sources"][0].square().mean(1).sqrt(), 10**-1.3, rtol=1e-3)
    assert torch.equal(item["mixture"], item["sources"].sum(1))
    solos = first_batch(Mir1kData(root=root, source="vocals", **SMALL))["sources"]
    assert peak_hertz(solos[0, 0]) == 1000


def test_settings_can_be_chosen_on_the_validation_clips(root):
    assert Mir1kData(root=root, test_split="validation").test_set().names() == ["amy_9_08"]


def test_a_mono_clip_is_named_and_skipped(root, caplog):
    write("parent/MIR-1K/Wavfile/Ani_1_01.wav")
    assert Mir1kData(root=root).test_set().names() == ["Kenshin_1_01"]
    assert "Ani_1_01.wav: it has no channel 2" in caplog.text
