"""An interrupted test continues, and museval runs beside the solver."""

import json
import os
import signal
import sys
import threading
from pathlib import Path
from types import ModuleType

import pytest
import torch
from forks import Fork, command
from helpers import run
from probes import callback
from reproducing import reproduce

from lightning_modules.scoring import ItemScorer, evaluation
from lightning_modules.scoring.progress import Progress
from priorsep.metrics import bss_eval

FLAGS = {
    "data.test_items": 3,
    "model.scoring.baselines": "[mixture]",
    "model.scoring.report_items": 1,
}
TEST = ["test", "--config", "separate/flow-tiny", *(f"--{k}={v}" for k, v in FLAGS.items())]


@pytest.fixture
def separated(runs, monkeypatch):
    """The items that the solver has got. A signal comes in place of the third, once."""
    names = []
    separate = ItemScorer.separate

    def noted(self, batch, folder):
        names.append(batch["id"][0])
        if len(names) == 3:
            signal.raise_signal(signal.SIGTERM)
        return separate(self, batch, folder)

    monkeypatch.setattr(ItemScorer, "separate", noted)
    handler = signal.getsignal(signal.SIGTERM)
    yield names
    signal.signal(signal.SIGTERM, handler)


def results(folder):
    return [Path(folder, name).read_bytes() for name in ("scores.json", "report.html")]


def test_an_experiments_test_continues_and_gives_what_a_straight_one_does(separated):
    stage = {"test": "separate/flow-tiny", "set": FLAGS}
    Path("mine.yaml").write_text(json.dumps({"mine": {"stages": [stage]}}))
    with pytest.raises(SystemExit):
        reproduce("mine.yaml")
    kept = [json.loads(p.read_bytes()) for p in Path("runs/results").rglob("unfinished/*.json")]
    assert sorted(item["item"] for item in kept if "scores" in item) == ["0000", "0001"]
    reproduce("mine.yaml")
    assert separated == ["0000", "0001", "0002", "0002"]
    assert not list(Path("runs").rglob("unfinished"))
    reproduce("mine.yaml")
    assert len(separated) == 7
    assert results("runs/results/mine/test") == results("runs/results/mine-run-2/test")


def test_other_settings_or_code_start_anew(separated, monkeypatch):
    Path("solver.py").touch()
    module = ModuleType("solver")
    module.__file__ = os.path.abspath("solver.py")
    monkeypatch.setitem(sys.modules, "solver", module)
    with pytest.raises(SystemExit):
        run(*TEST)
    for change in ("--model.solver.steps=1", "--model.scoring.report_items=0"):
        run(*TEST, change)
    os.utime("solver.py", (0, 0))
    run(*TEST)
    assert len(separated) == 12


def test_museval_runs_beside_the_solver_and_changes_no_score(runs, ffmpeg, monkeypatch):
    words = [*TEST, "--model.scoring.museval_window=0.01", "--model.scoring.baselines=[]"]
    next_item = threading.Event()
    separate = ItemScorer.separate

    def cheap(sources, estimates, *_):
        assert next_item.wait(30)
        rows = [dict.fromkeys(bss_eval.DEFINITIONS, float(x.std())) for x in estimates]
        return rows, {"targets": []}

    def noted(self, batch, folder):
        if batch["id"] == ["0001"]:
            next_item.set()
        return separate(self, batch, folder)

    monkeypatch.setattr(bss_eval, "bss_eval", cheap)
    monkeypatch.setattr(ItemScorer, "separate", noted)
    for cores in (3, 1):
        monkeypatch.setattr(evaluation, "cores_for_each", lambda _, cores=cores: cores)
        run(*words)
    assert results("runs/separate-flow-tiny/test") == results("runs/separate-flow-tiny/test-2")


@pytest.mark.slow
def test_a_rank_waits_for_a_slower_one_beyond_ddps_timeout(runs):
    flags = ["--trainer.devices", 2, "--data.test_items", 2, *callback("SlowRank")]
    Fork(command, *TEST, *flags).finish()
    assert len(json.loads(results("runs/separate-flow-tiny/test")[0])["items"]) == 4


def test_a_long_item_that_has_changed_near_its_end_is_scored_again():
    audio = torch.zeros(1, 3_000_000)
    batch = {"id": ["a"], "length": 3_000_000}
    batch["read"] = lambda start, length: {"mixture": audio[:, start : start + length]}
    results = {}
    for last, score, kept in ((0, 1, 1), (0, 2, 1), (1, 3, 3)):
        audio[0, -1] = last
        Progress(Path(), results).add(batch, lambda _, score=score: score)
        assert results == {"a": kept}
