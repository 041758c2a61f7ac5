import shutil

import miniatures
import numpy as np
import pytest
import soundfile
from corpus_checks import counts, first_batch, inspect, peak_hertz
from helpers import snr

from datamodules import (
    MapsNotesData,
)
from datamodules.maps import parse_name
from priorsep.errors import UserError
from priorsep.transcription.notes import read_notes


def test_maps_frames_and_chords():
    miniatures.maps("maps")
    notes = {"lowest_note": "C5", "highest_note": "D5", "sample_rate": 8000, "crop_length": 800}
    data = MapsNotesData(root="maps", polyphonies=[2, 3], **notes)
    batch = first_batch(data)
    assert batch["sources"].shape == (8, 3, 800) and not any(
        "ENSTDk" in name or "_CH" in name for name in batch["id"]
    )
    for example in batch["sources"]:
        np.testing.assert_allclose([peak_hertz(x) for x in example], [523, 554, 587], atol=10)
    assert [len(windows) for windows in data.all_windows()] == [20, 20, 20]
    two = data.test_set()[0]
    three = data.test_set()[1]
    assert two["id"] == ["P2 I32-96"] and two["mixture"].shape == (1, 8000)
    assert two["roll"][0, :, [0, 9, 10, 19]].int().tolist() == [
        [1, 1, 0, 0],
        [1, 1, 1, 1],
        [0, 0, 1, 1],
    ]
    assert two["mixture"].view(20, -1).std(1).min() > 0.05 and three["roll"][0, :, :10].all()
    with pytest.raises(UserError, match="no RAND P7 I32-96"):
        MapsNotesData(root="maps", polyphonies=[7], **notes).test_set()
    shutil.rmtree("maps/sptkbgam")
    assert all(MapsNotesData(root="maps", **notes).banks("validation", ["C5", "C#5", "D5"]))


@pytest.mark.slow
def test_real_maps(samples):
    names = (samples / "maps/meta/MUS_all_270.txt").read_text().split()
    assert len({parse_name(name).rest for name in names}) == 160
    assert all(read_notes(path) for path in (samples / "maps/MAPS").rglob("*.txt"))
    assert sum(counts(inspect("maps", samples / "maps"))) == 6
    pieces = MapsNotesData(
        root=str(samples / "maps"), test_subset="MUS", test_length=80000
    ).test_set()
    item = pieces[0]
    assert len(pieces) == 5 and item["roll"].shape == (1, 60, 157)
    audio, _ = soundfile.read(next(samples.rglob(f"{item['id'][0]}.flac")), 79872)
    assert snr(item["mixture"][0], audio) > 100


def test_chords_of_the_papers_range_alone():
    root = miniatures.maps("maps")
    wide = "ENSTDkCl/RAND/M21-108/I32-96/P2/MAPS_RAND_P2_M21-108_I32-96_S1_n1_ENSTDkCl"
    miniatures.maps_take(root / wide, [(0.5, 1.0, 72), (0.5, 1.0, 74)])

    def first_chord(**settings):
        data = MapsNotesData(root="maps", lowest_note="C5", highest_note="D5", **settings)
        return data.test_set()[0]["notes"][0, :2, 2].tolist()

    assert first_chord() == [72, 74] and first_chord(chord_range="M36-95") == [72, 73]
