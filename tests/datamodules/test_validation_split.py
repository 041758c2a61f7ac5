"""Every DataModule can test on its validation split."""

import json
from pathlib import Path

import miniatures
import pytest
import torch
from corpus_checks import peak_hertz
from helpers import csv_rows, run

from datamodules import FolderData, MapsNotesData, ToyData, ToyNotesData
from priorsep.errors import UserError

NOTES = {"lowest_note": "C5", "highest_note": "D5", "sample_rate": 8000, "crop_length": 800}
DATA = {
    "toy": lambda **split: ToyData(test_length=500, **split),
    "toy notes": lambda **split: ToyNotesData(**NOTES, **split),
    "maps notes": lambda **split: MapsNotesData(
        root=str(miniatures.maps("maps")), **NOTES, **split
    ),
    "solos": lambda **split: FolderData(root=miniatures.solos(), sample_rate=8000, **split),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DATA)
def test_validation_items_are_fixed_and_not_the_tests(name):
    test, first, second = (
        DATA[name](test_split=split).test_set()[0]["mixture"]
        for split in ("test", "validation", "validation")
    )
    assert torch.equal(first, second) and not torch.equal(first, test)


def test_validation_chords_come_from_training_pianos():
    root = miniatures.maps("maps")
    data = MapsNotesData(root="maps", test_split="validation", chords=1, **NOTES)
    item = data.test_set()[0]
    pitches = item["notes"][0, :, 2].tolist()
    hertz = [440 * 2 ** ((pitch - 69) / 12) for pitch in pitches]
    assert len(set(pitches)) == 2
    assert min(abs(peak_hertz(item["mixture"][0]) - h) for h in hertz) < 5
    assert [len(windows) for windows in data.all_windows()] == [10, 10, 10]
    for number in range(20):
        name = f"MAPS_RAND_P2_M36-95_I32-96_S1_n{number}_AkPnBcht"
        miniatures.maps_take(root / name, [(0.5, 0.75, 72), (0.5, 0.75, 74)])
    item = MapsNotesData(root="maps", test_split="validation", **NOTES).test_set()[0]
    assert 1 <= item["length"] / 2000 <= 8 and set(item["notes"][0, :, 2].tolist()) == {72, 74}


@pytest.mark.slow
def test_the_results_names_say_validation(runs):
    flags = ["--data.test_split", "validation", "--model.scoring.baselines", "[]"]
    flags += ["--model.scoring.speech", "[saw]", "--model.scoring.report_items", 0]
    run("test", "--config", "posterior/tiny", "--ckpt_path", "last", *flags)
    folder = runs / "posterior-tiny"
    scores = json.loads(Path(folder, "validation/scores.json").read_text())
    assert scores["identity"]["data"]["split"] == "validation" and not (folder / "test").exists()
    assert {"pesq", "estoi"} <= scores["items"][0].keys()
    assert "validation split" in (folder / "validation/summary.md").read_text()
    (log,) = folder.glob("*-metrics.csv")
    keys = csv_rows(log)[0]
    assert "validation/si_sdri" in keys and not any(key.startswith("test/") for key in keys)


@pytest.mark.parametrize(
    ("make", "setting"),
    [
        (lambda: ToyData(test_split="train"), "test_split"),
        (lambda: ToyData(channels=3), "channels"),
        (lambda: ToyNotesData(channels=2), "channels"),
        (lambda: ToyNotesData(test_length=100).test_set(), "test_length"),
        (lambda: MapsNotesData(test_length=100), "test_length"),
        (lambda: MapsNotesData(test_subset="MUS", chords=3), "chords"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(make, setting):
    with pytest.raises(UserError, match=setting):
        make()
