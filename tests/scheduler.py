"""Stand-ins for sbatch, srun, scontrol and scancel, and a scheduler that runs their jobs."""

import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

PROGRAMS = {
    "sbatch": """
        case "$*" in *refused*) echo "sbatch: error: invalid partition" >&2; exit 1;; esac
        id=$((100 + $(ls "$QUEUE" | grep -c job)))
        printf '%s\\n' "$PWD" "$@" > "$QUEUE/$id.job"
        echo "$id;cluster"
    """,
    "scontrol": '[ "$1" = requeue ] && touch "$QUEUE/$2.again"',
    "scancel": 'echo "$@" > "$QUEUE/cancelled"',
    "srun": """
        while [[ $1 == --* ]]; do shift; done
        trap 'kill -USR1 "${tasks[@]}"' USR1
        for ((rank = 0; rank < SLURM_NTASKS; rank++)); do
            SLURM_STEP_NUM_TASKS=$SLURM_NTASKS SLURM_PROCID=$rank \\
                SLURM_NODEID=$((rank / SLURM_NTASKS_PER_NODE)) \\
                SLURM_LOCALID=$((rank % SLURM_NTASKS_PER_NODE)) "$@" &
            tasks+=($!)
        done
        for task in "${tasks[@]}"; do
            while kill -0 "$task" 2> /dev/null; do wait "$task"; status=$?; done
        done
        exit "${status:-0}"
    """,
}


class Scheduler:
    """Runs the newest job that may start, so that a missing dependency shows.

    A job reaches its time limit when it makes the file `late`.
    """

    def __init__(self, monkeypatch):
        self.queue = Path("queue").absolute()
        programs = Path("bin").absolute()
        self.queue.mkdir()
        programs.mkdir()
        for name, text in PROGRAMS.items():
            (programs / name).write_text(f"#!/bin/bash\n{text}\n")
            (programs / name).chmod(0o755)
        monkeypatch.setenv("QUEUE", str(self.queue))
        monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
        self.started = []
        self.statuses = {}

    def jobs(self):
        """Return each job's options by its id. The command line overrides the script."""
        found = {}
        for path in sorted(self.queue.glob("*.job")):
            folder, *words, script = path.read_text().splitlines()
            lines = re.findall(r"^#SBATCH (.*)", Path(folder, script).read_text(), re.M)
            pairs = (word[2:].partition("=") for word in [*shlex.split(" ".join(lines)), *words])
            options = {key: value for key, _, value in pairs}
            kind, *after = options.get("dependency", "afterany").split(":")
            assert kind == "afterany"
            found[path.stem] = options | {"folder": Path(folder), "script": script, "after": after}
        return found

    def _run(self, number, job):
        tasks = job.get("ntasks-per-node", "1")
        variables = {
            "SLURM_JOB_ID": number,
            "SLURM_JOB_NAME": job["job-name"],
            "SLURM_NTASKS_PER_NODE": tasks,
            "SLURM_NTASKS": str(int(tasks) * int(job.get("nodes", 1))),
            "CUDA_VISIBLE_DEVICES": "",
        }
        folder = job["folder"]
        with open(folder / job["output"], "a") as out, open(folder / job["error"], "a") as log:
            words = ["bash", job["script"]]
            environment = os.environ | variables
            process = subprocess.Popen(words, cwd=folder, env=environment, stdout=out, stderr=log)
        while process.poll() is None:
            time.sleep(0.02)
            if (folder / "late").exists():
                (folder / "late").unlink()
                warns = job.get("signal", "").startswith("B:USR1@")
                process.send_signal(signal.SIGUSR1 if warns else signal.SIGTERM)
        return process.returncode

    def drain(self):
        """Run all jobs to their end."""
        waiting = self.jobs()
        while waiting:
            number = max(n for n, job in waiting.items() if not waiting.keys() & job["after"])
            job = waiting[number]
            self.started.append(job["job-name"])
            self.statuses[job["job-name"]] = self._run(number, job)
            again = self.queue / f"{number}.again"
            if not (again.exists() and "requeue" in job):
                del waiting[number]
            again.unlink(missing_ok=True)
