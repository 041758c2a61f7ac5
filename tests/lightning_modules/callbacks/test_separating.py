"""The separation score during `fit`."""

import time
from pathlib import Path
from statistics import fmean

import pytest
from helpers import checkpoint, csv_rows, fails, run, same_tensors

from datamodules import ToyData
from lightning_modules.callbacks.monitoring import Throughput
from lightning_modules.callbacks.separating import SeparationScore
from priorsep import Separator
from priorsep.metrics.separation import si_sdr

pytestmark = pytest.mark.slow
SMALL = ("--separation.seconds", 0.05, "--separation.items", 2)
QUICK = (*SMALL, "--separation.share", 1e5, "--separation.solver", "{steps: 3}")


def fit(recipe, *flags, folder="new"):
    run("fit", "--config", recipe, "--trainer.default_root_dir", folder, *flags)
    rows = csv_rows(Path(folder, "metrics.csv"))
    return [row for row in rows if row.get("separation/si_sdri")]


def test_it_is_the_score_of_the_partners_newest_checkpoint(runs):
    partner = runs / "diffusion-tiny-square"
    (partner / "checkpoints/best.ckpt").write_text("never read")
    *_, last = fit("diffusion/tiny", "--separation.partners", f"[new, {partner}]", *QUICK)
    models = [Path(folder, "checkpoints/last.ckpt") for folder in ("new", partner)]
    separator = Separator.load(*models, steps=3)
    rate = separator.solver.sample_rate
    items = ToyData(rate).mixed_solos("validation", ["saw", "square"], rate // 20, 2)
    gains = []
    for item in items:
        mixture, saw = item["mixture"][0], item["sources"][0, 0]
        gains.append(si_sdr(separator(mixture, rate)["saw"], saw) - si_sdr(mixture, saw))
    assert float(last["separation/si_sdri/saw"]) == pytest.approx(fmean(gains), abs=1e-4)
    assert int(last["step"]) == checkpoint("new")["global_step"] - 1


def test_it_leaves_the_training_as_it_was(tiny_runs):
    assert len(fit("flow/tiny", "--separation.partners", "[]", *QUICK)) == 2
    weights = (checkpoint(folder)["state_dict"] for folder in ("new", tiny_runs / "flow-tiny"))
    assert same_tensors(*weights)


@pytest.mark.parametrize("family", ["predictor", "transformer", "contrastive"])
def test_other_families_and_other_data(family, runs):
    data = "{class_path: datamodules.ToyData, init_args: {lowest_key: 40}}"
    flags = ("--separation.partners", f"[{runs}/{family}-tiny-square]", "--separation.data", data)
    solver = {"predictor": "{steps: 3}", "transformer": "{candidates: 2}"}.get(family, "null")
    assert fit(f"{family}/tiny", *flags, *QUICK, "--separation.solver", solver)


@pytest.mark.parametrize("partners", ["[nowhere]", "[]", "[piano-diffusion]"])
def test_a_partner_that_will_not_do_is_named_once_and_the_run_ends(partners, caplog):
    assert not fit("predictor/tiny", "--separation.partners", partners, *QUICK)
    assert caplog.text.count("no separation score") == 1
    assert checkpoint("new")["global_step"] > 0


def test_a_slow_solver_is_cut_off_at_its_share_of_the_time(monkeypatch):
    """Each validation is taken to follow 30 s of training, and the chain would take an hour."""
    spent = []
    score = SeparationScore.on_validation_end

    def timed(self, trainer, module):
        self.training = Throughput()
        self.training.seconds = 3.0 * trainer.global_step
        began = time.perf_counter()
        score(self, trainer, module)
        spent.append(time.perf_counter() - began)

    monkeypatch.setattr(SeparationScore, "on_validation_end", timed)
    slow = ("--separation.solver", "{steps: 100000}")
    assert not fit("flow/tiny", "--separation.partners", "[]", *SMALL, *slow)
    assert 1 < sum(spent) < 0.05 * 60


def test_its_settings_need_partners():
    assert "separation.partners" in fails("fit", "--config", "flow/tiny", *SMALL)
