import json
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import GaussianPrior, run, snr, tone

from priorsep import Separator, UserError, export_model, load_model
from priorsep.solvers import Langevin


@pytest.mark.parametrize(("rate", "least"), [(14700, 50), (22050, 40)])
def test_a_warm_start_is_where_a_cool_chain_stays(tiny_runs, rate, least):
    names = [str(tiny_runs / f"contrastive-tiny-{name}") for name in ("square", "saw")]
    uneven = load_model(names[0])  # Barely trained models give each stem half.
    uneven.settings = replace(uneven.settings, bias=1.0)
    names[0] = "uneven.safetensors"
    export_model(uneven, names[0])
    priors = [GaussianPrior(name, mean=0, variance=100) for name in ("saw", "square")]
    x = tone(300, 1, 14700) + tone(3000, 1, 14700)
    with pytest.raises(UserError, match="give it models of"):
        Langevin([priors[0], GaussianPrior("sine", mean=0, variance=100)], start=names)
    for prior in priors:
        prior.sample_rate = rate
    wanted = Separator.load(*names)(x, 14700)["saw"]
    solver = Langevin(priors, steps=3, max_noise_level=1e-4, min_noise_level=1e-5, start=names)
    assert snr(Separator(solver)(x, 14700)["saw"], wanted) > least > snr(x / 2, wanted)


@pytest.mark.slow
def test_a_warm_start_is_scored_beside_the_result(runs):
    export_model(load_model(runs / "posterior-tiny"), "first.safetensors")
    start = ["--model.solver.start", "[first.safetensors]", "--trainer.default_root_dir", "out"]
    run("test", "--config", "separate/flow-tiny", *start)
    assert "warm start alone" in json.loads(Path("out/test/scores.json").read_text())["baselines"]
