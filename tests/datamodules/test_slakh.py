from pathlib import Path

import miniatures
import pytest
import torch
from corpus_checks import SMALL, counts, first_batch, inspect, reasons, splits
from helpers import snr, tone

from datamodules import (
    SlakhData,
)
from priorsep.errors import UserError


def test_slakh_redux():
    root = miniatures.slakh("parent/slakh")
    found = inspect("slakh", "parent")
    assert counts(found) == [2, 1, 1] and reasons(found).keys() == {"omitted", "S03.flac"}
    assert found["splits"]["test"]["sources"] == [
        "bass",
        "drums",
        "guitar",
        "piano",
        "sound effects",
        "strings",
    ]
    data = SlakhData(root=str(root), sources=["guitar", "bass"], **SMALL)
    item = data.test_set()[0]
    assert snr(item["sources"][0, 0], tone(200, level=0.1) + tone(1000, level=0.1)) > 60
    assert torch.equal(item["mixture"], item["sources"].sum(1))
    assert all("Track00357" not in name.split(" + ")[1] for name in first_batch(data)["id"])


def test_slakh_original_drops_repeated_songs_and_babyslakh_splits_by_number():
    for number, song in {7: "a", 1500: "b", 1501: "c", 1875: "b", 1876: "c"}.items():
        miniatures.slakh_track(Path(f"flat/Track{number:05d}"), song)
    assert splits(SlakhData(root="flat")) == {
        "Track00007": "train",
        "Track01875": "validation",
        "Track01876": "test",
    }
    for number in (1, 9, 10, 11):
        miniatures.slakh_track(Path(f"baby/Track{number:05d}"), str(number), "wav")
    found = inspect("slakh", "baby")
    assert found["edition"] == "BabySlakh" and counts(found) == [2, 1, 1]


@pytest.mark.parametrize(
    ("folder", "edition"),
    [("babyslakh_16k", "Baby"), ("slakh2100_flac_redux", "redux"), ("", "redux")],
)
def test_real_slakh(folder, edition, samples):
    found = inspect("slakh", samples / "slakh" / folder)
    assert edition in found["edition"] and counts(found) == [1, 0, 0]
    root = str(samples / "slakh" / folder)
    assert first_batch(SlakhData(root=root, source="guitar", **SMALL))["sources"].any()
    with pytest.raises(UserError, match="train split has no sounding"):
        SlakhData(root=root, source="bass").train_dataloader()
    with pytest.raises(
        UserError, match=r"test split has no .* zenodo|test split has no .*\(zenodo"
    ):
        SlakhData(root=root).test_dataloader()
