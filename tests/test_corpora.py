"""The five corpora: generated miniatures, and real files where PRIORSEP_SAMPLES has them."""

import json
import shutil
from pathlib import Path

import miniatures
import numpy as np
import pytest
import soundfile
import torch
from helpers import fails, run, snr, tone

from datamodules import (
    MapsData,
    MapsNotesData,
    MixedData,
    MusdbData,
    SlakhData,
    SupraData,
    VctkData,
)
from datamodules.maps import parse_name
from datamodules.scanners import SCANNERS
from datamodules.supra import read_labels
from priorsep.commands.parser import CORPORA
from priorsep.errors import UserError
from priorsep.notes import Note, read_notes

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


@pytest.mark.parametrize("corpus", CORPORA)
def test_a_wrong_root_says_what_was_expected(corpus):
    assert list(SCANNERS) == CORPORA
    Path("empty").mkdir()
    for root in ("empty", "missing"):
        message = fails("inspect", corpus, root)
        assert root in message and "expected" in message and message.count("\n") == 1


@pytest.mark.parametrize("packed", [False, True])
def test_musdb(packed, ffmpeg):
    root = miniatures.musdb("parent/musdb", packed)
    (root / "train/Broken.stem.mp4").write_bytes(b"junk")
    found = inspect("musdb", "parent")
    assert counts(found) == [1, 1, 1] and "Broken.stem.mp4" in reasons(found)
    assert ("HQ" in found["edition"]) != packed
    data = MusdbData(root="parent", **SMALL)
    assert splits(data)["A & B - It's (No. 1)"] == "train"
    item = data.test_set()[0]
    assert item["id"] == ["C. D - E"] and data.sources == list(miniatures.MUSDB_HERTZ)
    assert [peak_hertz(x) for x in item["sources"][0]] == list(miniatures.MUSDB_HERTZ.values())
    assert 15 < snr(item["sources"].sum(1), item["mixture"]) < 50
    pair = MusdbData(root=str(root), sources=["vocals", "accompaniment"], **SMALL).test_set()[0]
    assert snr(pair["sources"][0, 1], item["sources"][0, :3].sum(0)) > 100
    vocals = first_batch(MusdbData(root=str(root), source="vocals", **SMALL))["sources"]
    assert vocals.shape == (8, 1, 2000) and vocals.std(2).min() > 0.05


def test_real_musdb_decodes_as_musdb_does(samples, ffmpeg):
    import musdb

    data = MusdbData(root=str(samples / "musdb18"), sample_rate=44100, crop_length=4000)
    (track,) = musdb.DB(str(samples / "musdb18/MUSDB18-7"), subsets="test").tracks
    item = data.test_set()[0]
    for name, ours in zip(data.sources, item["sources"][0], strict=True):
        assert snr(ours[:250000], track.sources[name].audio.mean(1)[:250000]) > 40
    # This copy has none of the validation songs, so the training song lends its end.
    train, validation = (data.banks(s, ["bass"])[0].tracks[0] for s in ("train", "validation"))
    assert train.stop == validation.start < validation.stop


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


def test_vctk_splits_by_speaker_in_both_versions_and_stays_put():
    old, new = (VctkData(root=str(miniatures.vctk(f"v{m}", m)), **SMALL) for m in (0, 1))
    assert (
        splits(old) == splits(new)
        and len(splits(new)) == 42
        and len(set(splits(new).values())) == 3
    )
    assert reasons(inspect("vctk", "v1")).keys() == {"log.txt", "p280_295.raw"}
    miniatures.vctk("v1", True, range(300, 320))
    assert splits(new).items() < splits(VctkData(root="v1")).items()
    long_crops = first_batch(VctkData(root="v0", sample_rate=8000, crop_length=16000))["sources"]
    assert (
        long_crops.abs() > 1e-3
    ).float().mean() > 0.9  # Utterances joined, without their lead-in.


def test_real_vctk(samples):
    assert sum(counts(inspect("vctk", samples / "vctk"))) == 31
    data = VctkData(root=str(samples / "vctk/VCTK-Corpus"), **SMALL)
    speakers = {(name[:4], split) for name, split in splits(data).items()}
    assert len(speakers) == len(dict(speakers)) and first_batch(data)["sources"].std(2).min() > 1e-4


def test_supra_keeps_one_file_a_roll_and_copies_together():
    miniatures.supra("supra")
    assert reasons(inspect("supra", "supra")).keys() == {"bb000jx6754.mp3", "bb001jx6754_raw.wav"}
    found = list(splits(SupraData(root="supra")).values())
    assert len(found) == 100 and found[::2] == found[1::2] and len(set(found)) > 1


def test_real_supra_index(samples):
    labels = read_labels(samples / "supra/SUPRA/index.aton")
    assert "bb988jx6754" in labels and 100 < len(set(labels.values())) < len(labels)
    assert "only MIDI" in fails("inspect", "supra", samples / "supra")


def test_mixtures_across_corpora_are_fixed(monkeypatch):
    roots = {"vctk": str(miniatures.vctk("vctk", True)), "supra": str(miniatures.supra("supra"))}
    items = []
    for seed in "12":
        monkeypatch.setenv("PL_GLOBAL_SEED", seed)
        data = MixedData(
            roots, sources=["speech", "piano"], test_length=4000, test_items=3, **SMALL
        )
        items.append(data.test_set()[2])
    assert torch.equal(items[0]["mixture"], items[1]["mixture"])
    assert [peak_hertz(x) for x in items[0]["sources"][0]] == [300, 1000]


def test_maps_audio_splits_by_piece():
    miniatures.maps("maps")
    assert reasons(inspect("maps", "maps")) == {"MAPS_MUS-lost_ENSTDkCl.txt": "no audio"}
    found = splits(MapsData(root="maps"))
    assert len({(parse_name(name).rest, s) for name, s in found.items() if "MUS" in name}) == 3
    assert found["MAPS_ISOL_CH0.05_F_ENSTDkAm"] == "test" != found["MAPS_ISOL_CH0.05_F_AkPnBcht"]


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
    two, three = data.test_set()[0], data.test_set()[1]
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


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbfOnsetTime\tOffsetTime\tMidiPitch\r\n\r\n0.5\t1.25\t60\r\n\t\t\r\n",
        "OnsetTime\tOffsetTime\tMidiPitch\n0.5\t1.25\t60".encode("utf-16"),
        b'A title\n"MidiPitch";"OnsetTime";"OffsetTime"\n60;0,5;1,25\n',
        b"onsettime,offsettime,midipitch\r0.5, 1.25, 60.0\r",
    ],
)
def test_annotations_as_spreadsheets_save_them(data):
    Path("notes.txt").write_bytes(data)
    assert read_notes(Path("notes.txt")) == [Note(0.5, 1.25, 60)]


@pytest.mark.parametrize("line", ["1\t0.5\t60", "0\t1", "0\t1\tC4", "0,5,1,25,60"])
def test_a_bad_annotation_names_its_line(line):
    Path("notes.txt").write_text(f"OnsetTime\tOffsetTime\tMidiPitch\n{line}\n")
    with pytest.raises(UserError, match="line 2"):
        read_notes(Path("notes.txt"))
