import os

import pytest
from helpers import run, snr, stems_of, tone, write

import priorsep


@pytest.fixture(scope="module")
def model(tiny_runs):
    return ["--model", tiny_runs / "posterior-tiny"]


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
    run("separate", "in.wav", *model, "-o", "full")
    run("separate", "in.wav", *model, "-o", "bf16", "--precision", "bf16-mixed")
    run("separate", "in.wav", "--model", "half.safetensors", "-o", "half")
    full, bf16, half = (stems_of(f"{name}/in")[0][0] for name in ("full", "bf16", "half"))
    assert 30 < snr(bf16, full) < snr(half, full) < 140
