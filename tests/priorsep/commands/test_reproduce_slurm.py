"""`reproduce --slurm`, as far as it needs no scheduler. `slurm_scenarios.py` has the rest."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, fails, run

from priorsep.commands import reproduce

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="SLURM's jobs are bash scripts")

#: `python -m priorsep_cli` finds this first, in the jobs' folder.
DUMMY = f"""
import runpy, sys
from pathlib import Path

if sys.argv[1] not in ("fit", "test"):
    runpy.run_path({str(ROOT / "priorsep_cli.py")!r}, run_name="__main__")
from priorsep.experiments.outcomes import leave_error

flags = dict(zip(sys.argv[2::2], sys.argv[3::2]))
folder = Path(flags["--trainer.default_root_dir"])
folder.mkdir(parents=True, exist_ok=True)
act = flags.get("--act")
if act in ("fail", "diverge"):
    leave_error(f"told to {{act}}", act == "diverge")
    sys.exit(1)
assert "--reads" not in flags or Path(flags["--reads"], "whole").exists()
(folder / "whole").touch()
"""


@pytest.fixture
def submitted(monkeypatch):
    """The file in which a stand-in for sbatch notes each call."""
    Path("my work").mkdir()
    Path("my work/priorsep_cli.py").write_text(DUMMY)
    Path("sbatch").write_text('#!/bin/sh\necho "$@" >> calls; echo "$(wc -l < calls);cluster"')
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    return Path("my work/calls")


def fit(folder, **flags):
    return {"fit": "flow/tiny", "set": {"trainer.default_root_dir": f"runs/{folder}", **flags}}


def scoring(title, folder, **flags):
    return {"test": "flow/tiny", "title": title, "set": {"reads": f"runs/{folder}", **flags}}


def command(*stages, **others):
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}, **others}))
    return ["reproduce", "mine.yaml", "--slurm", "--folder", "my work"]


def recorded(name="all"):
    return json.loads(Path(f"my work/runs/records/mine-{name}.json").read_text())["stages"]


@pytest.mark.slow
def test_a_failure_holds_back_only_what_needs_it(submitted):
    stages = [fit("good"), fit("bad", act="fail"), scoring("Good", "good"), scoring("Lost", "bad")]
    stages.append(scoring("Wild", "good", act="diverge"))
    run(*command(*stages, later={"needs": ["all"], "stages": [fit("later")]}))
    Path("mine.yaml").unlink()  # The jobs have their own copy of the plan.
    calls = [line.split() for line in submitted.read_text().splitlines()]
    waits = [call[-2].partition(":")[2] for call in calls]
    assert waits == ["", "", "1", "2", "1", "1:2:3:4:5", "1:2:3:4:5:6"]
    ends = []
    for *_, script in calls:
        with Path("my work", script).with_suffix(".out").open("w") as out:
            ends.append(subprocess.call(["bash", script], cwd="my work", stdout=out))
    assert ends == [0, 1, 0, 0, 0, 0, 1]
    statuses = [stage["status"] for stage in recorded()]
    assert statuses == ["done", "failed", "done", "skipped", "diverged"]
    assert [stage["status"] for stage in recorded("later")] == ["skipped"]
    results = Path("my work/runs/jobs/mine/results.out").read_text()
    assert "Good: all results are in runs/results/mine-all-good" in results
    assert "told to fail" in results and "Diverged: test" in results


def test_the_papers_jobs_run_side_by_side_with_their_own_resources(capsys, monkeypatch):
    monkeypatch.setattr(reproduce, "deeper_faults", lambda *_: [])
    options = "--sbatch=--partition=gpu --gres gpu --cpus-per-gpu 6"
    run("reproduce", "papers/flow", "--only", "noise", "--dry-run", "--slurm", options)
    jobs = [line for line in capsys.readouterr().out.splitlines() if " waits for " in line]
    first, *tuned = (job for job in jobs if "-fit-" in job)
    assert "for nothing:" in first and ["for 01:" in job for job in tuned] == [True] * 5
    assert all("--cpus-per-task=6 --gres=gpu:1 --mem=16G" in job for job in tuned)
    assert {"--gres" in job for job in jobs if "-script-" in job} == {False}
    assert all(job.endswith("--partition=gpu") for job in jobs)


def test_what_cannot_be_submitted(submitted, monkeypatch):
    assert "a job needs a number" in fails(*command(fit("a"), fit("b", **{"trainer.devices": -1})))
    assert "--jobs" in fails(*command(fit("a")), "--jobs", 2)
    assert "add --slurm" in fails("reproduce", "mine.yaml", "--sbatch=--time=1")
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on the PATH" in fails(*command(fit("a")))
    assert not submitted.exists()
