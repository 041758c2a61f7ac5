"""Jobs on a real SLURM. scripts/check_slurm starts one and runs these; `make test` does not."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, checkpoint, fails, run, same_tensors, write
from probes import callback

assert socket.gethostname() == "head", "these cancel all jobs; run them by scripts/check_slurm"

CPU = {"trainer.accelerator": "cpu", "trainer.precision": "32-true", "data.num_workers": 0}
LINGER = {"trainer.callbacks+": callback("Linger", step=7)[1]}
SCRIPTS = {
    "fails.py": "raise SystemExit(3)",
    "works.py": "",
    "waits.py": "import os, time\ntime.sleep(0 if 'SLURM_RESTART_COUNT' in os.environ else 900)",
    "bin/priorsep": f'#!/bin/sh\nexec {shlex.join([sys.executable, str(ROOT / "cli.py")])} "$@"',
}


def shell(line):
    return subprocess.check_output(shlex.split(line), text=True)


def jobs():
    """Return SLURM's fields of this scenario's jobs, by name."""
    lines = shell("scontrol show job --oneliner").splitlines()
    found = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]
    own = [job for job in found if Path(job.get("WorkDir", "/")).is_relative_to(Path.cwd())]
    return {job["JobName"]: job for job in own}


def wait_for(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not condition():
        is_alive = shell("squeue --noheader") or condition()
        assert is_alive and time.monotonic() < deadline, shell("squeue --states all")
        time.sleep(1)


def drain():
    """Wait until all jobs have ended, and return each one's state and number of restarts."""

    def is_empty():
        for line in shell("squeue --noheader --format '%i %r'").splitlines():
            if "BeginTime" in line:  # SLURM holds a requeued job for two minutes.
                shell(f"scontrol update job {line.split()[0]} StartTime=now TimeLimit=60")
        return not shell("squeue --noheader")

    wait_for(is_empty)
    return {name: (job["JobState"], int(job["Restarts"])) for name, job in jobs().items()}


@pytest.fixture(autouse=True)
def cluster(monkeypatch):
    Path("bin").mkdir()
    for name, text in SCRIPTS.items():
        Path(name).write_text(text)
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(ROOT / "tests")]))
    monkeypatch.setenv("WANDB_MODE", "offline")
    yield
    shell("scancel --me")
    for log in [*Path().glob("*.out"), *Path().glob("runs/jobs/*/*.log")]:
        print(f"--- {log}\n{log.read_text()[-3000:]}")
    drain()


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    """A run that nothing has disturbed."""
    folder = tmp_path_factory.mktemp("straight")
    run("fit", "--config", "flow/tiny", "--trainer.default_root_dir", folder)
    return folder


def fit(folder, settings=None):
    own = {"trainer.default_root_dir": f"runs/{folder}"}
    return {"fit": "flow/tiny", "set": own | (settings or {})}


def reproduce(options, *stages, flags=(), **experiments):
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}, **experiments}))
    run("reproduce", "mine.yaml", "--slurm", f"--sbatch={options}", *flags)


def recorded(name="all"):
    return json.loads(Path(f"runs/records/mine-{name}.json").read_text())["stages"]


def train(options, folder, settings):
    """Submit the job script that the manual shows."""
    flags = shlex.join(f"--{key}={value}" for key, value in (CPU | settings).items())
    options += f" --job-name={folder} --ntasks-per-node=1 --gpus-per-node=1 --mem=8G"
    shell(f"sbatch {options} {ROOT}/configs/cluster/train.sbatch flow/tiny runs/{folder} {flags}")


def start_both(partition, options=""):
    """Bring a job of the script and one of an experiment to their seventh step."""
    train(f"--partition={partition} {options}", "script", LINGER | {"trainer.strategy": "auto"})
    reproduce(f"--partition={partition}", fit("stage", LINGER))
    wait_for(lambda: len(list(Path().glob("runs/*/lingering-0"))) == 2)
    return [jobs()[name]["JobId"] for name in ("script", "01-fit-stage")]


def preempt():
    shell("sbatch --partition=urgent --nodes=2 --exclusive --job-name=urgent --wrap true")


def assert_both_continued(straight):
    weights = checkpoint(straight)["state_dict"]
    ends = drain()
    assert ends["script"] == ends["01-fit-stage"] == ("COMPLETED", 1)
    assert [stage["status"] for stage in recorded()] == ["done"]
    for folder, log in (("script", "slurm-*.out"), ("stage", "runs/jobs/mine/01-*.log")):
        printed = "".join(path.read_text() for path in Path().glob(log))
        assert "Stopped by a signal at step 7" in printed and "Traceback" not in printed
        assert same_tensors(checkpoint(f"runs/{folder}")["state_dict"], weights)


def test_the_time_limit(straight):
    for job in start_both("plain", "--array=3"):
        shell(f"scontrol update job {job} EndTime=now+120")
    assert_both_continued(straight)


def test_a_test_continues_after_the_time_limit(straight):
    settings = {"ckpt_path": str(straight), "trainer.callbacks+": callback("Linger", step=3)[1]}
    reproduce("", {"test": "flow/tiny", "set": settings})
    wait_for(Path("runs/results/mine-all/lingering-0").exists)
    shell(f"scontrol update job {jobs()['01-test-mine-all']['JobId']} EndTime=now+120")
    assert drain()["01-test-mine-all"] == ("COMPLETED", 1)
    assert "Continuing the test" in Path("runs/jobs/mine/01-test-mine-all.log").read_text()
    assert [stage["results"] for stage in recorded()] == ["runs/results/mine-all"]


def test_a_preemption_without_grace(straight):
    start_both("plain")
    preempt()
    assert_both_continued(straight)


def test_a_preemption_with_grace(straight):
    """The steps of `srun` get SIGTERM at once. A batch script gets its warning near the end."""
    start_both("graceful")
    Path("other.yaml").write_text(json.dumps({"all": {"stages": [{"script": "waits.py"}]}}))
    run("reproduce", "other.yaml", "--slurm", "--sbatch=--partition=graceful")
    (script,) = (name for name in jobs() if name.startswith("01-script"))
    wait_for(lambda: jobs()[script]["JobState"] == "RUNNING")
    preempt()
    assert_both_continued(straight)
    assert drain()[script] == ("COMPLETED", 1)  # It cannot resume, so it starts again.


def test_scancel_saves_and_is_final():
    shell(f"scancel {' '.join(start_both('plain'))}")
    ends = drain()
    assert ends["script"] == ends["01-fit-stage"] == ("CANCELLED", 0)
    assert [checkpoint(f"runs/{name}")["global_step"] for name in ("script", "stage")] == [7, 7]
    assert "cancelled" in recorded()[0]["reason"]


def test_a_failed_dependency_holds_back_only_what_needs_it():
    later = {"needs": ["all"], "stages": [fit("later")]}
    apart = {"stages": [{"script": "works.py"}]}
    reproduce("", {"script": "fails.py"}, fit("next"), later=later, apart=apart)
    assert [state for state, _ in drain().values()].count(
        "FAILED"
    ) == 2  # The last job says so too.
    statuses = [stage["status"] for name in ("all", "later", "apart") for stage in recorded(name)]
    assert statuses == ["failed", "skipped", "skipped", "done"]
    assert "exit status 3" in Path("runs/jobs/mine/results.out").read_text()


def test_a_rehearsal_reports_and_leaves_only_its_logs():
    test = {"test": "flow/tiny", "set": {"ckpt_path": "runs/one"}}
    reproduce("", fit("one"), test, flags=["--rehearse"])
    assert set(drain().values()) == {("COMPLETED", 0)}
    report = Path("runs/jobs/mine/results.out").read_text()
    assert re.search(
        r"fit one .*20 steps.*\ntest mine-all .*3 items.*\nTotal: [\d.]+ hours", report
    )
    assert os.listdir("runs") == ["jobs"]


def test_a_refused_job_cancels_those_before_it():
    stages = [fit("one"), fit("five", {"trainer.devices": 5})]
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}}))
    assert "not available" in fails("reproduce", "mine.yaml", "--slurm")
    assert drain()["01-fit-one"] == ("CANCELLED", 0)


def test_a_limit_that_is_too_short_does_not_requeue_for_ever():
    """Each run is warned before it has imported PyTorch."""
    Path("torch.py").write_text("import time\nopen('importing', 'w')\ntime.sleep(900)")
    reproduce("", fit("stuck"))
    job = jobs()["01-fit-stuck"]["JobId"]
    for _ in range(3):
        wait_for(Path("importing").exists)
        Path("importing").unlink()
        shell(f"scancel --batch --signal=USR1 {job}")
        wait_for(lambda: jobs()["01-fit-stuck"]["JobState"] == "PENDING")
        shell(f"scontrol update job {job} StartTime=now")
    assert drain()["01-fit-stuck"] == ("FAILED", 3)
    assert "3 time limits passed without a checkpoint" in recorded()[0]["reason"]


@pytest.mark.parametrize(
    ("options", "node", "gigabytes", "cpus"),
    [
        ("--gres=gpu:v100:1 --mem-per-gpu=20G", "node2", 20, 2),
        ("--gpus-per-node=a100:1 --cpus-per-gpu=6", "node1", 16, 6),
        ("--gpus=v100:1 --mem-per-cpu=1G", "node2", 2, 2),
    ],
)
def test_typed_gpus(options, node, gigabytes, cpus):
    """The stages only say which GPUs they see."""
    Path("torch.py").write_text("import os\nprint(os.environ['CUDA_VISIBLE_DEVICES'])\nexit()")
    reproduce(options, fit("one"), fit("four", {"trainer.devices": 4}), {"script": "works.py"})
    assert set(drain().values()) == {("COMPLETED", 0)}
    for name, count in (("01-fit-one", 1), ("02-fit-four", 4)):
        job = jobs()[name]
        assert (job["NodeList"], job["NumCPUs"]) == (node, str(cpus * count))
        assert f"mem={gigabytes * count}G" in job["TRES"]
        seen = re.search(r"^[\d,]+$", Path(f"runs/jobs/mine/{name}.log").read_text(), re.M)
        assert len(seen[0].split(",")) == count
    others = [job for name, job in jobs().items() if "-fit-" not in name]
    assert len(others) == 2 and not any(key.startswith("TresPer") for job in others for key in job)


@pytest.mark.parametrize("event", ["limit", "grace"])
def test_two_nodes_on_a_cold_cache_with_locks_of_their_own(event):
    """The limit's warning reaches only the job's script, and a pre-emption only its ranks."""
    rng = np.random.default_rng(0)
    for number in range(40):
        write(f"corpus/hiss/{number}.flac", rng.uniform(-0.3, 0.3, 16_000 * 20), 16_000)
    data = {"root": "corpus", "source": "hiss", "cache_dir": "cache", "crop_length": 256}
    data |= {"batch_size": 4, "steps_per_epoch": 10, "validation_items": 4}
    section = {"class_path": "datamodules.FolderData", "init_args": data}
    probes = [json.loads(flag) for _, flag in (callback("LocalLocks"), callback("Linger", step=7))]
    Path("wide.yaml").write_text(json.dumps({"data": section, "trainer": {"callbacks": probes}}))
    wide = {"trainer.num_nodes": 2, "trainer.devices": 1, "trainer.strategy": "ddp"}
    reproduce("--partition=patient", fit("wide", wide) | {"overlays": ["wide.yaml"]})
    wait_for(lambda: len(list(Path().glob("runs/wide/lingering-*"))) == 2)
    if event == "grace":
        preempt()
    else:
        shell(f"scontrol update job {jobs()['01-fit-wide']['JobId']} EndTime=now+120")
    assert drain()["01-fit-wide"] == ("COMPLETED", 1)
    assert jobs()["01-fit-wide"]["NodeList"] == "node[1-2]"
    assert "Stopped by a signal at step 7" in Path("runs/jobs/mine/01-fit-wide.log").read_text()
    assert checkpoint("runs/wide")["global_step"] == 20 and recorded()[0]["status"] == "done"
    assert list(Path("cache").rglob("*.audio")) and not list(Path("cache").rglob("*.partial"))


def test_a_rehearsal_on_two_ranks_leaves_only_its_logs():
    ranks = CPU | {"trainer.devices": 2}
    test = {"test": "separate/flow-tiny", "set": ranks | {"data.test_items": 500}}
    reproduce(
        "", fit("flow-tiny", ranks | {"trainer.max_steps": 10**6}), test, flags=["--rehearse"]
    )
    assert set(drain().values()) == {("COMPLETED", 0)}
    report = Path("runs/jobs/mine/results.out").read_text()
    assert "1,000,000 steps" in report and "500 items" in report and "unknown" not in report
    assert os.listdir("runs") == ["jobs"]
