"""ToyData, folders, crops and the cache."""

import json
import multiprocessing
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import fails, run, snr, tone, write

from datamodules import FolderData, ToyData
from datamodules.augmentation import Augmentation, AugmentedBank
from datamodules.cache import HEADER, AudioCache, Recording
from datamodules.catalog import Stream
from datamodules.folder import scan_folder
from datamodules.toy import Oscillator
from priorsep.errors import UserError

SMALL = {"sample_rate": 8000, "crop_length": 1000}


def solos(root="solos", count=30):
    for source, hertz in {"low": 300, "high": 2000}.items():
        for number in range(count):
            write(f"{root}/{source}/{number}.WAV", tone(hertz + number, 2), format="WAV")
    Path(root, "low/._0.wav").write_bytes(b"resource fork")
    Path(root, ".DS_Store").write_bytes(b"finder")
    return root


def stems(root="stems", count=3):
    for number in range(count):
        write(f"{root}/song {number}/low.flac", tone(300))
        write(f"{root}/song {number}/high.wav", tone(2000, rate=16000), 16000)
    return root


def test_toy_waves_and_their_mixture():
    data = ToyData(test_length=14700, lowest_key=49, highest_key=49)
    item = data.test_set()[0]
    assert data.sources == ["sine", "saw", "square", "triangle"]
    torch.testing.assert_close(item["mixture"], item["sources"].mean(1))
    peaks = item["sources"][0].abs().amax(1)
    assert ((peaks > 0.79) & (peaks <= 1)).all()
    spectra = torch.fft.rfft(item["sources"][0]).abs()
    harmonics = spectra[:, [880, 1320]] / spectra[:, [440]]
    wanted = torch.tensor([[0, 0], [1 / 2, 1 / 3], [0, 1 / 3], [0, 1 / 9]])
    torch.testing.assert_close(harmonics, wanted, atol=0.01, rtol=0)


def test_only_training_data_depends_on_the_seed(monkeypatch):
    seen = []
    for seed in "01":
        monkeypatch.setenv("PL_GLOBAL_SEED", seed)
        data = ToyData(crop_length=64, test_length=64, batch_size=1)
        loaders = (data.train_dataloader(), data.val_dataloader(), data.test_dataloader())
        seen.append([next(iter(loader))["sources"] for loader in loaders])
    assert list(map(torch.equal, *seen)) == [False, True, True]
    assert not torch.equal(seen[0][1], seen[0][2])


def test_solo_folders_give_crops_and_mixtures():
    data = FolderData(root=solos(), test_length=4000, level_db=-20, **SMALL)
    assert (
        data.sources == ["high", "low"]
        and not data.catalog.aligned
        and len(data.catalog.items) == 60
    )
    item = data.test_set()[0]
    torch.testing.assert_close(item["mixture"], item["sources"].sum(1))
    torch.testing.assert_close(item["sources"].std(2), torch.full((1, 2), 0.1), atol=2e-3, rtol=0)


def test_a_single_recording_is_split_in_time():
    write(
        "one/ramp/take.wav",
        np.linspace(0, 0.5, 80000) + tone(seconds=10, level=0.01),
        subtype="FLOAT",
    )
    data, rng = FolderData(root="one", **SMALL), np.random.default_rng(0)
    for split, (low, high) in {
        "train": (0, 0.4),
        "validation": (0.4, 0.45),
        "test": (0.45, 0.5),
    }.items():
        crops = np.stack([data.banks(split, ["ramp"])[0].draw(1000, rng)[0] for _ in range(50)])
        assert low - 0.011 < crops.min() and crops.max() < high + 0.011


def test_stem_folders_and_a_separate_test_root():
    data = FolderData(root=solos(), test_root=stems(), test_length=3000, **SMALL)
    assert data.test_set().names()[:4] == ["song 0-000", "song 0-001", "song 0-002", "song 1-000"]
    assert snr(data.test_set()[1]["mixture"][0], (tone(300) + tone(2000))[3000:6000]) > 50
    batch = next(iter(FolderData(root="stems", aligned=True, **SMALL).train_dataloader()))
    assert batch["sources"].shape == (8, 2, 1000) and "+" not in batch["id"][0]


def test_split_folders_are_obeyed():
    for split, count in {"train": 3, "val": 1, "test": 2}.items():
        stems(f"set/{split}", count)
    assert sorted(item.split for item in scan_folder("set").items) == ["test"] * 2 + [
        "train"
    ] * 3 + ["validation"]


def test_crops_skip_silence():
    write(
        "quiet/a/take.wav", np.concatenate([np.zeros(80000), tone(), np.zeros(80000), tone()] * 5)
    )
    batch = next(iter(FolderData(root="quiet", batch_size=64, **SMALL).train_dataloader()))
    assert (batch["sources"] != 0).float().mean((1, 2)).min() > 0.1


def test_an_unreadable_file_is_named_and_skipped(caplog):
    solos(count=1)
    Path("solos/low/broken.wav").write_text("not audio")
    run(
        "fit",
        "--config",
        "posterior/tiny",
        "--data",
        "datamodules.FolderData",
        "--data.root",
        "solos",
        "--data.sources",
        "[low, high]",
    )
    assert "broken.wav: it is not audio" in caplog.text
    run("inspect", "folder", "solos", "--json", "found.json")
    assert json.loads(Path("found.json").read_text())["skipped"][0]["path"].endswith("broken.wav")


def test_an_encoder_trains_on_a_folder_of_mixtures_alone(runs):
    write("unlabelled/mixes/take.wav", tone(seconds=5) + tone(900, 5))
    data = [
        "--data",
        "datamodules.FolderData",
        "--data.root",
        "unlabelled",
        "--data.source",
        "mixes",
    ]
    run("fit", "--config", "posterior/tiny-elbo", *data, "--data.sample_rate", 14700)
    assert (runs / "posterior-tiny-elbo-mixes/checkpoints/best.ckpt").exists()


def test_mistakes_name_the_remedy():
    assert "--data.root" in fails("fit", "--config", "posterior/small")
    assert "Choose from: high, low" in fails(
        "fit", "--config", "instglow/small", "--data.root", solos(count=1), "--data.source", "lo"
    )
    with pytest.raises(UserError, match="inside the corpus"):
        FolderData(root="solos", cache_dir="solos/cache").train_dataloader()


def test_augmentation_stays_within_its_settings():
    settings = Augmentation(gain_db=6, speed=0.1, equaliser_db=3)
    bank, rng = (
        AugmentedBank(Oscillator("sine", 8000, (49, 49)), settings, 8000),
        np.random.default_rng(0),
    )
    crops = np.concatenate([bank.draw(8000, rng)[0] for _ in range(60)])
    hertz, peaks = np.abs(np.fft.rfft(crops)).argmax(1), crops.std(1) * np.sqrt(2)
    assert 395 < hertz.min() < 420 and 465 < hertz.max() < 490
    assert 0.38 < peaks.min() < 0.6 and 1.5 < peaks.max() < 2.05


def test_the_cache_decodes_once_and_notices_changes(monkeypatch):
    path, cache = (
        write("corpus/a.wav", tone(seconds=40, rate=16000), 16000),
        AudioCache(Path("cache"), 8000),
    )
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
