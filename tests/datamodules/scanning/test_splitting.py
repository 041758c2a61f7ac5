"""Held-out recordings are held out, and a run keeps the split that it had."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from corpus_checks import counts, inspect, noise
from helpers import checkpoint, write
from scipy.signal import resample_poly

from datamodules import FolderData, stable_split
from lightning_modules.command_line import program


def songs(numbers, root="stems"):
    for number in numbers:
        write(f"{root}/song {number}/vocals.wav", noise(2 * number, 0.5))
        write(f"{root}/song {number}/other.wav", noise(2 * number + 1, 0.5))
    return root


def places(data):
    """Map each item's name to its splits."""
    found = {}
    for item in data.catalog.items:
        found.setdefault(item.name, []).append(item.split)
    return found


@pytest.mark.parametrize("count", [3, 4, 10])
def test_three_or_more_songs_are_held_out_whole(count):
    train, *held_out = counts(inspect("folder", songs(range(1, count + 1))))
    assert train + sum(held_out) == count and train >= max(held_out) >= min(held_out) >= 1


def test_whole_songs_validate_where_the_folders_lack_that_split():
    songs(range(3), "stems/train")
    songs([3], "stems/test")
    data = FolderData(root="stems")
    assert [len(data.items(split, ["vocals"])) for split in ("train", "validation")] == [2, 1]
    assert {item.span for item in data.items("validation", ["vocals"])} == {(0, 1)}


def test_one_recording_and_its_copies_are_split_in_time():
    steps = np.repeat([0.05, 0.1, 0.2], [64000, 8000, 8000]) * np.resize([1, -1, -1, 1], 80000)
    for name in "abc":
        write(f"solos/steps/{name}.wav", steps)
    data = FolderData(root="solos", source="steps", sample_rate=8000)
    rng = np.random.default_rng(0)
    for split, level in {"train": 0.05, "validation": 0.1, "test": 0.2}.items():
        crops = [data.banks(split, ["steps"])[0].draw(1000, rng)[0] for _ in range(50)]
        assert np.allclose(np.abs(crops), level, atol=1e-3)


def test_copies_share_a_split_in_any_format():
    for number in range(12):
        audio = noise(number)
        write(f"solos/voice/{number}.wav", audio)
        write(f"solos/voice/backup/{number}.flac", np.stack([-0.5 * audio] * 2, 1))
        write(f"solos/voice/phone/{number}.ogg", resample_poly(audio, 3, 1), 24000)
        write(f"solos/voice/late/{number}.wav", np.pad(audio, (1105 * (number + 1), 300)))
    splits = [set() for _ in range(12)]
    for name, own in places(FolderData(root="solos")).items():
        splits[int(Path(name).stem)].update(own)
    assert all(len(own) == 1 for own in splits) and len(set.union(*splits)) == 3


def test_tones_and_strokes_of_one_key_are_no_copies():
    time = np.arange(8000) / 8000
    for number in range(4):
        write(f"solos/tone/{number}.wav", np.sin(2 * np.pi * (200 + 20 * number) * time) / 3)
        phases = np.random.default_rng(number).uniform(0, 6, 5)
        key = sum(np.sin(2 * np.pi * 220 * k * time + phases[k - 1]) / k for k in range(1, 6))
        write(f"solos/key/{number}.wav", np.exp(-4 * time) * key / 4 + noise(number, level=0.003))
    assert counts(inspect("folder", "solos")) == [4, 2, 2]


def test_a_stem_that_all_songs_share_does_not_make_them_one():
    for folder in Path(songs(range(4))).iterdir():
        write(folder / "click.wav", noise(99, 0.5))
    assert counts(inspect("folder", "stems")) == [2, 1, 1]


def test_a_recording_in_two_of_the_users_splits_is_named(caplog):
    songs([0, 1], "stems/train")
    songs([2], "stems/val")
    songs([3], "stems/test")
    inspect("folder", "stems")
    assert "share" not in caplog.text
    shutil.copytree("stems/train/song 1", "more/again")
    FolderData(root="stems", test_root="more").test_dataloader()
    assert f"{Path('again/other.wav')} (test) is {Path('stems/train/song 1')}" in caplog.text


def test_a_run_that_stored_no_split_had_the_hash_or_cut_all_in_time():
    for count in (3, 40):
        data = FolderData(root=songs(range(count)))
        data.load_state_dict({"position": 5, "seed": 0})
        everywhere = ["train", "validation", "test"]
        for name, splits in places(data).items():
            assert splits == (everywhere if count == 3 else [stable_split(name)])


@pytest.mark.slow
@pytest.mark.parametrize("stored", [True, False])
def test_a_run_resumes_and_is_tested_with_its_split(stored, caplog):
    caplog.set_level(logging.INFO, "priorsep")
    data = ["--data", "datamodules.FolderData", "--data.root", songs(range(3))]
    data += ["--data.sources", "[vocals, other]", "--trainer.enable_progress_bar", "false"]
    own = ["--config", "posterior/tiny", *data, "--trainer.default_root_dir", "run"]
    own += ["--ckpt_path", "last", "--model.scoring.baselines", "[]"]
    before = places(program.run(["fit", *own, "--trainer.max_steps", "1"]).datamodule)
    assert "whole recordings: 1 train, 1 validation, 1 test" in caplog.text
    if stored:
        songs(range(3, 20))
        before |= {f"song {number}": ["train"] for number in range(3, 20)}
    else:
        old = checkpoint("run")
        del old["FolderData"]["split"]
        torch.save(old, "run/checkpoints/last.ckpt")
        before = {name: ["train", "validation", "test"] for name in before}
    separation = ["--config", "separate/speech-piano", "--model.scoring.baselines", "[]", *data]
    separation += ["--model.models", "[run/checkpoints/last.ckpt]"]
    assert places(program.run(["test", *separation]).datamodule) == before
    assert places(program.run(["fit", *own, "--trainer.max_steps", "2"]).datamodule) == before
    assert places(program.run(["test", *own]).datamodule) == before
