import os
from pathlib import Path

import numpy as np
import pytest
from helpers import fails, run, snr, stems_of, tone, write

import priorsep
from priorsep import Separator


@pytest.fixture(scope="module")
def model(tiny_runs):
    return ["--model", tiny_runs / "posterior-tiny"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ["flow-tiny"],
        ["instglow-tiny"],
        ["predictor-tiny-saw", "predictor-tiny-square"],
        ["transformer-tiny-saw", "transformer-tiny-square"],
    ],
)
def test_the_models_choose_their_solver(names, tiny_runs):
    for name in names:
        priorsep.export_model(priorsep.load_model(tiny_runs / name), f"{name}.safetensors")
    models = [word for name in names for word in ("--model", f"{name}.safetensors")]
    setting = "candidates=2" if "transformer" in names[0] else "steps=3"
    run("separate", write("a.wav", tone(seconds=0.1)), *models, "--set", setting)
    assert snr(sum(stem for stem, _ in stems_of("separated/a"))[0], tone(seconds=0.1)) > 60


def test_bfloat16_and_half_exports_change_little(model):
    write("in.wav", tone(300) + tone(2000))
    run("export", model[1], "-o", "full.safetensors")
    run("export", model[1], "-o", "half.safetensors", "--half")
    assert os.path.getsize("half.safetensors") < 0.6 * os.path.getsize("full.safetensors")
    run("separate", "in.wav", *model, "-o", "full", "--precision", "32-true")
    run("separate", "in.wav", *model, "-o", "bf16", "--precision", "bf16-mixed")
    run("separate", "in.wav", "--model", "half.safetensors", "-o", "half", "--precision", "32-true")
    full, bf16, half = (stems_of(f"{name}/in")[0][0] for name in ("full", "bf16", "half"))
    assert 30 < snr(bf16, full) < snr(half, full) < 140


def test_two_stems_are_one_source_and_the_sum_of_the_others():
    write("song.wav", np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 2)), 16000)
    models = ["--model", "speech", "--model", "piano", "--set", "rest=true"]
    run("separate", "song.wav", *models, "-o", "all")
    run("separate", "song.wav", *models, "--two-stems", "piano", "-o", "two")
    piano, rest, speech = (audio for audio, _ in stems_of("all/song"))
    assert sorted(path.stem for path in Path("two/song").glob("*.wav")) == ["no_piano", "piano"]
    assert snr(stems_of("two/song")[0][0], rest + speech) > 80
    assert snr(stems_of("two/song")[1][0], piano) > 80
    assert "no vocals" in fails("separate", "song.wav", *models, "--two-stems", "vocals")


def test_the_default_model_is_for_songs():
    run("separate", write("song.wav"))
    stems = sorted(path.stem for path in Path("separated/song").glob("*.wav"))
    assert stems == ["bass", "drums", "other", "vocals"] == sorted(Separator.load().sources)


@pytest.mark.slow
def test_the_list_says_what_each_model_is_for(capsys):
    run("separate", "--list-models")
    [row] = [row for row in capsys.readouterr().out.splitlines() if "(default)" in row]
    assert row.startswith("| band (default)")
