import numpy as np
import pytest
from helpers import tone, write

from datamodules import FolderData

SMALL = {"sample_rate": 8000, "crop_length": 1000}


def test_crops_skip_silence():
    write(
        "quiet/a/take.wav", np.concatenate([np.zeros(80000), tone(), np.zeros(80000), tone()] * 5)
    )
    batch = next(iter(FolderData(root="quiet", batch_size=64, **SMALL).train_dataloader()))
    assert (batch["sources"] != 0).float().mean((1, 2)).min() > 0.1


def test_a_short_recording_loops_on_request():
    for hertz in (500, 1000, 2000):
        write(f"short/train/a/{hertz}.wav", tone(hertz, 0.256))

    def pitches(**options):
        data = FolderData(root="short", sample_rate=8000, crop_length=16000, **options)
        spectra = np.abs(np.fft.rfft(data.training_sample(8)["sources"][:, 0]))
        heights = spectra[:, [1000, 2000, 4000]]
        return (heights > 0.1 * heights.max(1, keepdims=True)).sum(1).tolist()

    assert pitches(loop=True) == [1] * 8 and min(pitches()) > 1


def test_the_left_channel_alone_on_request():
    write("wide/a/take.wav", np.stack([tone(1000, 4, level=0.1), tone(2000, 4)], 1))
    crop = FolderData(root="wide", left_channel=True, **SMALL).training_sample(1)["sources"]
    spectrum = np.abs(np.fft.rfft(crop.flatten())) / 500
    assert spectrum[[125, 250]] == pytest.approx([0.1, 0], abs=1e-3)
