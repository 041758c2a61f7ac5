import json
from pathlib import Path

import pytest
import torch
from helpers import fails, run, snr, tone, write
from miniatures import solos, stems

from datamodules import FolderData
from priorsep.errors import UserError

SMALL = {"sample_rate": 8000, "crop_length": 1000}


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


def test_stem_folders_and_a_separate_test_root():
    data = FolderData(root=solos(), test_root=stems(), test_length=3000, **SMALL)
    assert data.test_set().names()[:4] == ["song 0-000", "song 0-001", "song 0-002", "song 1-000"]
    assert snr(data.test_set()[1]["mixture"][0], (tone(300) + tone(2000))[3000:6000]) > 50
    batch = next(iter(FolderData(root="stems", aligned=True, **SMALL).train_dataloader()))
    assert batch["sources"].shape == (8, 2, 1000) and "+" not in batch["id"][0]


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


@pytest.mark.slow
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


def test_a_baseline_decodes_only_a_part_of_the_training_split():
    data = FolderData(root=solos(), sample_rate=8000, cache_dir="cache")
    few = data.baseline_sample(2, 2000)["sources"]
    assert few.shape == (2, 2, 2000) and few.std(2).min() > 0.1
    assert (
        len(list(Path("cache").rglob("*.audio"))) == 2 * 3
    )  # 5 s of each source, in takes of 2 s.
    many = data.baseline_sample(100, 2000)["sources"]
    assert many.equal(data.training_sample(100, 2000, augment=False)["sources"])
