"""Training gets its audio as a separator would give it to the model."""

import numpy as np
import pytest
import torch
from corpus_checks import first_batch, noise
from helpers import snr, tone, write

from datamodules import FolderData
from priorsep import Separator
from priorsep.solvers import Solver

VOICE = noise(0, 3)
HISS = noise(1, 3, 0.002)
RECORDINGS = {
    "an offset": [VOICE + 0.4],
    "opposite phase": [VOICE + HISS, -VOICE],
    "opposite phase, unequal, with offsets": [0.6 * VOICE + 0.3, HISS - VOICE + 0.3],
    "one dead channel": [HISS - 0.2, VOICE],
    "a centre channel": [HISS, -HISS, VOICE, 0 * HISS, HISS, HISS],
}


def decibels(audio):
    return 10 * np.log10(np.mean(np.square(np.asarray(audio))))


def likeness(first, second):
    return abs(np.corrcoef(first, second)[0, 1])


class Listener(Solver):
    def forward(self, mixture, generator=None):
        self.heard = mixture[0]
        return torch.stack([mixture, 0 * mixture], 1)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_crop_is_what_a_solver_hears(name):
    audio = np.float32(RECORDINGS[name])
    write("solos/train/voice/a.wav", audio.T, subtype="FLOAT")
    write("solos/val/voice/b.wav")
    data = FolderData(root="solos", sample_rate=8000, crop_length=len(VOICE), level_db=-26)
    crop = first_batch(data)["sources"][0, 0]
    solver = Listener(["voice", "rest"], 8000, 10 ** (-26 / 20))
    Separator(solver, "cpu")(audio, 8000)
    assert snr(crop, solver.heard) > 45 and likeness(crop, VOICE) > 0.999
    assert decibels(crop) == pytest.approx(-26, abs=0.05) and abs(crop.mean()) < 1e-3


@pytest.mark.parametrize("settings", [{}, {"channels": 2}, {"aligned": True}])
def test_stems_lose_their_offset_and_a_low_note_keeps_its_level(settings):
    for source in ("bass", "organ"):
        write(f"stems/song/{source}.wav", tone(41, 2, 44100, 0.1) - 0.5, 44100)
    data = FolderData(root="stems", sample_rate=44100, crop_length=44100, level_db=-26, **settings)
    crops = first_batch(data)["sources"]
    assert decibels(crops) == pytest.approx(-26, abs=0.1) and crops.mean(-1).abs().max() < 1e-3


def test_phase_may_change_within_a_recording():
    voice = noise(2, 24)
    write("solos/train/voice/a.wav", np.stack([voice, voice * np.repeat([1, -1], 96000)], 1))
    data = FolderData(root="solos", sample_rate=8000)
    (track,) = data.banks("train", ["voice"])[0].tracks
    mono = track.read(0, len(voice))[0]
    for second in [*range(10), *range(15, 24)]:
        part = slice(8000 * second, 8000 * second + 8000)
        assert likeness(mono[part], voice[part]) > 0.999


def test_a_mono_test_keeps_a_stem_in_opposite_phase_and_the_offset_of_the_files():
    band = noise(3, 3) + 0.1
    stems = {"voice": np.stack([VOICE, -VOICE], 1), "band": np.stack([band, band], 1)}
    for name, audio in (stems | {"mixture": sum(stems.values())}).items():
        write(f"stems/song/{name}.wav", audio, subtype="FLOAT")
    item = FolderData(test_root="stems", sample_rate=8000).test_set()[0]
    assert snr(item["sources"][0], [band, VOICE]) > 100
    assert snr(item["mixture"][0], band + VOICE) > 100
