"""Carrying out the stages of experiments, in the current folder."""

import glob
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from result_rows import rows

from experiments import ROOT, Stage
from priorsep._experiments.places import find_script
from priorsep.errors import UserError
from priorsep.files import unused

#: Runs a Python program of the checkout with some arguments.
Execute = Callable[[Path, Sequence[str]], None]
QUIET = ["--trainer.enable_progress_bar", "false"]


def in_a_process(program: Path, words: Sequence[str]) -> None:
    """Run it with one thread: two such processes get more from two cores than one with both."""
    shown = shlex.join([program.name, *words])
    print("$", shown, file=sys.stderr, flush=True)
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {"OMP_NUM_THREADS": "1"} | os.environ | {"PYTHONPATH": paths}
    began = time.monotonic()
    if subprocess.call([sys.executable, program, *words], env=environment, stdout=sys.stderr):
        raise UserError(f"this failed, for the reason above: {shown}")
    print(f"{(time.monotonic() - began) / 60:.1f} min: {shown}", file=sys.stderr)


def link(pattern: str, to: str) -> None:
    """Link to each match of `pattern`, unless the link's path leads somewhere already."""
    matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
    if not matches:
        raise UserError(f"{pattern}: nothing is there to link to; check the path")
    for target in map(Path, matches):
        path = Path(to.replace("{name}", target.name).replace("{parent}", target.parent.name))
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            path.symlink_to(target.absolute())


class Runner:
    """Runs each distinct stage once.

    Args:
        jobs: Repeats of one `fit` stage to run at once.
        execute: How to run a program.
    """

    def __init__(self, jobs: int = 1, execute: Execute = in_a_process) -> None:
        self.jobs = jobs
        self.execute = execute
        self._done: list[Stage] = []

    def _run(self, stage: Stage, name: str) -> list[str]:
        cli, words = ROOT / "cli.py", stage.words()
        if stage.link:
            link(stage.link, stage.to or "")
        elif stage.script:
            self.execute(find_script(stage.script, Path()), words[1:])
        elif stage.fit:
            self.execute(cli, [*words, "--ckpt_path", "last", *QUIET])
        elif stage.test:
            folder = unused(Path("runs/results", name))
            self.execute(cli, [*words, "--trainer.default_root_dir", str(folder), *QUIET])
            return rows(stage.title or name, folder / "test")
        else:
            self.execute(cli, words)
        return []

    def run(self, groups: Sequence[Sequence[Stage]], name: str) -> list[str]:
        """Run an experiment's plan, and return its rows. Tests write to runs/results/`name`."""
        lines = []
        for group in groups:
            stages = [stage for stage in group if stage not in self._done]
            if self.jobs > 1 and all(stage.fit for stage in stages):
                with ThreadPoolExecutor(self.jobs) as pool:
                    list(pool.map(lambda stage: self._run(stage, name), stages))
            else:
                for stage in stages:
                    lines += self._run(stage, name)
            self._done += stages
        return lines
