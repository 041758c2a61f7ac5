"""A rehearsal's hours are a real run's, and it leaves everything as it was."""

import functools
import json
import re
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import fails, run
from reproducing import reproduce

from datamodules.batches.examples import TrainingBatches
from lightning_modules import FlowModule, TransformerModule
from lightning_modules.callbacks import monitoring, rehearsal
from priorsep.experiments import runner
from priorsep.solvers import Langevin

BARE = {"model.scoring.baselines": [], "model.scoring.report_items": 0}


@pytest.fixture
def clock(monkeypatch):
    """Stops the time. `charge` lets it pass in a method, so that the machine's load is nothing."""

    def charge(kind, name, seconds):
        method = getattr(kind, name)

        @functools.wraps(method)
        def slow(*args, **kwargs):
            clock.now += seconds(*args) if callable(seconds) else seconds
            return method(*args, **kwargs)

        monkeypatch.setattr(kind, name, slow)

    clock = SimpleNamespace(now=0.0, charge=charge)
    clock.perf_counter = clock.monotonic = lambda: clock.now + 1e-9 * time.monotonic()
    for module in (monitoring, rehearsal, runner):
        monkeypatch.setattr(module, "time", clock)
    return clock


def rehearse(stages, capsys, status=0):
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}}))
    before = files()
    reproduce("mine.yaml", "--rehearse", status=status)
    assert files() == before
    printed = capsys.readouterr()
    lines = printed.out[printed.out.index("Stage  ") :].splitlines()
    return [re.split(r"\s{2,}", line) for line in lines[1:]], printed.err


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_the_hours_are_those_of_the_real_run(clock, capsys, caplog):
    clock.charge(FlowModule, "training_step", 30)
    clock.charge(TrainingBatches, "__getitem__", 10)
    clock.charge(FlowModule, "on_validation_epoch_end", 100)
    clock.charge(Langevin, "forward", 25)
    sizes = {"trainer.max_steps": 12, "data.steps_per_epoch": 6}
    stages = [
        {"fit": "flow/tiny", "set": sizes | {"trainer.accumulate_grad_batches": 2}},
        {"test": "separate/flow-tiny", "set": BARE | {"data.test_items": 5}},
    ]
    Path("runs").mkdir()
    (fit, test, total), _ = rehearse(stages, capsys)
    assert clock.now < 700
    assert (fit[1], fit[3], test[1]) == ("12 steps", "25%", "5 items") and "GiB" in fit[2]
    caplog.clear()
    reproduce("mine.yaml")
    real = json.loads(Path("runs/records/mine-all.json").read_text())["stages"]
    hours = [stage["seconds"] / 3600 for stage in real]
    assert [float(fit[-1]), float(test[-1])] == pytest.approx(hours, rel=0.07)
    assert float(total[0].split()[1]) == pytest.approx(sum(hours), rel=0.07)
    assert caplog.text.count("waits for data 25% of the time") == 1


def test_tokens_that_it_does_not_encode_are_counted(clock, runs, capsys, monkeypatch):
    monkeypatch.setattr(rehearsal, "TOKEN_SECONDS", 5)
    clock.charge(TransformerModule, "training_step", 3)
    clock.charge(TransformerModule, "_encode", lambda m, x: x.numel() / m.data.sample_rate / 10)
    flags = {"model.token_hours": 500, "trainer.max_steps": 6}
    (fit, _), _ = rehearse([{"fit": "transformer/tiny", "set": flags}], capsys)
    assert float(fit[-1]) == pytest.approx(50, rel=0.01)


def test_it_reads_the_users_files_and_changes_none(tiny_runs, capsys, caplog):
    for name in ("runs/flow-tiny", "runs/old-one", "far/run"):
        shutil.copytree(tiny_runs / "flow-tiny", name)
    far = Path("far").absolute()
    Path("base.yaml").write_text("{extends: flow/tiny, trainer: {max_steps: 2}}")
    model = {"init_args": {"init_from": f"{far}/run"}}
    Path("own.yaml").write_text(json.dumps({"extends": "base.yaml", "model": model}))
    Path("draw.py").write_text("import sys; open(sys.argv[2], 'w').write('rehearsed')")
    for name in ("old.png", "table.csv", "far/flow.safetensors"):
        Path(name).write_text("the user's")
    short = {"trainer.max_steps": 2}
    one = {"data.test_items": 1}
    stages = [
        {"fit": "flow/tiny", "set": short | {"trainer.default_root_dir": f"{far}/run"}},
        {"fit": "own.yaml", "set": {"trainer.default_root_dir": "runs/flow-tiny"}},
        {"export": "runs/flow-tiny", "to": f"{far}/flow.safetensors"},
        {"link": "runs/flow-tiny", "to": "far/{name}"},
        {"script": "draw.py", "args": ["runs/flow-tiny", "old.png"]},
        {"script": "draw.py", "args": ["runs/flow-tiny", f"{far}/new.png"]},
        {"test": "flow/tiny", "set": one | {"ckpt_path": "runs/old-one"}},
        {
            "test": "flow/tiny",
            "set": one | {"ckpt_path": "last", "trainer.default_root_dir": "runs/old-one"},
        },
        {"test": "separate/flow-tiny", "set": BARE | one | {"model.models": ["far/flow-tiny"]}},
        {"compare": ["runs/results"], "set": {"csv": "table.csv"}},
        {"test": "separate/flow-tiny", "set": {"model.models": ["runs/none"]}},
    ]
    rows, errors = rehearse(stages, capsys, status=1)
    assert [row[1] for row in rows[:10]].count("failed") == 1 and rows[9][-1] == "unknown"
    assert rows[10][0].startswith("Total: at least")
    assert errors.count("Not rehearsed") == 1 and "might change old.png" in errors
    assert "waits for data" not in caplog.text


def test_compare_passes_over_a_killed_rehearsal(runs):
    flags = ["--data.test_items", 1, "--model.scoring.baselines", "[]"]
    folder = "runs/.rehearsal-x/runs/results/a"
    run("test", "--config", "separate/flow-tiny", *flags, "--trainer.default_root_dir", folder)
    assert "no scores.json" in fails("compare", "runs")
    assert "leave out --dry-run" in fails("reproduce", "flow", "--rehearse", "--dry-run")
