"""`reproduce --slurm`. The jobs are real processes; `fit` and `test` in them are quick dummies."""

import json
import sys
from pathlib import Path

import pytest
from helpers import ROOT, fails, run
from scheduler import Scheduler

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="SLURM's jobs are bash scripts")

#: `python -m priorsep_cli` finds this first, in the jobs' folder.
DUMMY = f"""
import os, runpy, signal, sys, time
from pathlib import Path

if sys.argv[1] not in ("fit", "test"):
    runpy.run_path({str(ROOT / "priorsep_cli.py")!r}, run_name="__main__")
from priorsep.experiments.outcomes import leave_error

flags = dict(zip(sys.argv[2::2], sys.argv[3::2]))
folder = Path(flags["--trainer.default_root_dir"])
last = folder / "checkpoints/last.ckpt"
last.parent.mkdir(parents=True, exist_ok=True)
(folder / f"rank-{{os.environ.get('SLURM_PROCID')}}").touch()
act = flags.get("--act")
if act in ("fail", "diverge"):
    leave_error(f"told to {{act}}", act == "diverge")
    sys.exit(1)
if act == "stuck" or (act == "long" and not last.exists()):
    signal.signal(signal.SIGUSR1, lambda *_: sys.exit(138))
    try:
        Path("late").touch()
        time.sleep(60)
    finally:
        if act == "long":
            last.touch()
assert "--reads" not in flags or Path(flags["--reads"], "whole").exists()
(folder / "whole").touch()
"""


@pytest.fixture
def slurm(monkeypatch):
    Path("my work").mkdir()
    Path("my work/priorsep_cli.py").write_text(DUMMY)
    return Scheduler(monkeypatch)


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
def test_jobs_requeue_and_a_failure_holds_back_only_what_needs_it(slurm):
    stages = [
        fit("long", act="long"),
        fit("bad", act="fail"),
        scoring("Good", "long"),
        scoring("Lost", "bad"),
        scoring("Wild", "long", act="diverge"),
    ]
    run(*command(*stages, later={"needs": ["all"], "stages": [fit("later")]}))
    Path("mine.yaml").unlink()  # The jobs have their own copy of the plan.
    assert [job["after"] for job in slurm.jobs().values()][:4] == [[], [], ["100"], ["101"]]
    slurm.drain()
    assert slurm.started.count("01-fit-long") == 2
    statuses = [stage["status"] for stage in recorded()]
    assert statuses == ["done", "failed", "done", "skipped", "diverged"]
    assert [stage["status"] for stage in recorded("later")] == ["skipped"]
    assert {name for name, status in slurm.statuses.items() if status} == {"02-fit-bad", "results"}
    results = Path("my work/runs/jobs/mine/results.out").read_text()
    assert "Good: all results are in runs/results/mine-all-good" in results
    assert "told to fail" in results and "Diverged: test" in results


@pytest.mark.slow
def test_no_job_requeues_for_ever_and_several_nodes_use_srun(slurm):
    wide = fit("wide", **{"trainer.num_nodes": 2, "trainer.devices": 2})
    run(*command(fit("stuck", act="stuck"), wide, scoring("Slow", "wide", act="stuck")))
    slurm.drain()
    assert len(slurm.started) == 3 + 1 + 1 + 1
    stuck, trained, slow = recorded()
    assert "3 time limits passed without a checkpoint" in stuck["reason"]
    assert trained["status"] == "done" and len(list(Path("my work/runs/wide").glob("rank-*"))) == 4
    assert slow["status"] == "failed" and "ran out of time" in slow["reason"]


@pytest.mark.slow
def test_the_papers_jobs_run_side_by_side_with_their_own_resources(slurm):
    options = "--sbatch=--partition=gpu --time=2:00:00"
    run("reproduce", "papers/flow", "--only", "noise", "--slurm", options)
    jobs = slurm.jobs()
    first, *tuned = (job for job in jobs.values() if "-fit-" in job["job-name"])
    assert first["after"] == [] and [job["after"] for job in tuned] == [["100"]] * 5
    assert {job["gpus-per-node"] for job in tuned} == {"1"}
    assert all("gpus-per-node" not in j for j in jobs.values() if "-script-" in j["job-name"])
    assert {(job["partition"], job["time"]) for job in jobs.values()} == {("gpu", "2:00:00")}
    assert jobs[max(jobs)]["after"] == list(jobs)[:-1]


@pytest.mark.parametrize(
    ("options", "key", "form", "memory", "cpus"),
    [
        ("", "gpus-per-node", "{}", 16, 2),
        ("--gres=gpu:a100:1 --mem-per-gpu=20G", "gres", "gpu:a100:{}", 20, 2),
        ("--gres gpu --cpus-per-gpu 6", "gres", "gpu:{}", 16, 6),
        ("--gpus-per-node=v100:1 --mem-per-cpu=1G", "gpus-per-node", "v100:{}", None, 2),
    ],
)
def test_a_sites_options_fit_each_stage(options, key, form, memory, cpus, slurm):
    stages = [fit("one"), fit("four", **{"trainer.devices": 4}), {"link": "a", "to": "b"}]
    run(*command(*stages), f"--sbatch={options}")
    *jobs, results = slurm.jobs().values()
    assert [job.get(key) for job in jobs] == [form.format(1), form.format(4), None]
    assert [job.get("mem") for job in jobs] == [memory and f"{memory * n}G" for n in (1, 4, 1)]
    assert [job["cpus-per-task"] for job in jobs] == [str(cpus * n) for n in (1, 4, 1)]
    assert not any("gpu" in name or name == "gres" for name in results)
    assert all(sum("gpu" in name or name == "gres" for name in job) == 1 for job in jobs[:2])


def test_a_refused_job_cancels_those_before_it(slurm):
    assert "invalid partition" in fails(*command(fit("first"), fit("refused")))
    assert (slurm.queue / "cancelled").read_text() == "100\n"


def test_what_cannot_be_submitted(slurm, monkeypatch):
    assert "a job needs a number" in fails(*command(fit("a"), fit("b", **{"trainer.devices": -1})))
    assert "--jobs" in fails(*command(fit("a")), "--jobs", 2)
    assert "add --slurm" in fails("reproduce", "mine.yaml", "--sbatch=--time=1")
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on the PATH" in fails(*command(fit("a")))
    assert not slurm.jobs()
