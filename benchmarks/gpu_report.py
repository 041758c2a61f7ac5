#!/usr/bin/env python3
"""Check, rehearse and time priorsep on this machine's GPU, and write one report to send us.

It needs no network, corpus or ffmpeg. Each part is stopped before ten minutes have passed, and
replaces its own section of the report, so the parts can run in separate jobs, one after another.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir
from pathlib import Path

from priorsep.experiments import footprint
from priorsep.experiments.planning import ExperimentId, Plan
from priorsep.experiments.reading import find_file
from priorsep.files import read_text, write_json, write_text

ROOT = Path(__file__).resolve().parent.parent
PART_SECONDS = 560
CHECKS = {
    "check-float32": ["--tf32", "false"],
    "check-tf32": [],
    "check-bf16": ["--trainer.precision", "bf16-mixed"],
    "check-float16": ["--trainer.precision", "16-mixed"],
}
#: The experiment behind each paper's main result.
PAPERS = {
    "flow": "toy",
    "posterior": "toy",
    "predictor": "table-1",
    "instglow": "musdb",
    "lqvae": "tables-1-2",
    "dds": "table-2",
}
LOOPS = ("latent_step", "token_decoding", "dictionary_step", "latent_search_step", "langevin_step")
PARTS = [*CHECKS, *PAPERS, "solvers", "separate"]
#: The flags of a stage's tiny size that lead it to generated data.
DATA_FLAGS = ("data", "data.root", "data.test_root", "data.sources")
#: What makes generated data as large as a paper's items.
FULL_DATA = {
    "data/render_toy_stems.py": ["--seconds", "60"],
    "data/render_toy_maps.py": ["--rate", "16000", "--pitches", "36", "95"],
}


def on_generated_data(paper: str, toy: bool) -> Iterator[dict[str, object]]:
    """Yield the stages of a paper's experiment, with the data of its tiny size and no museval."""
    experiment = ExperimentId(find_file(f"papers/{paper}"), PAPERS[paper])
    tiny = [step.stage for step in Plan([experiment], {}, tiny=True).steps]
    corpora = {"maps": "data/toy-maps"}
    corpora |= dict.fromkeys(["musdb", "slakh", "vctk", "supra"], "data/toy-stems")
    full = iter(Plan([experiment], corpora).steps)
    for stage in tiny:
        flags = stage.set
        args = stage.args
        if stage.script in FULL_DATA:
            args = args if toy else [*args, *FULL_DATA[stage.script]]
        elif not toy:
            flags = next(full).stage.set | {key: flags[key] for key in DATA_FLAGS if key in flags}
        if footprint.settings(stage).get("model.scoring.museval_window"):
            flags |= {"model.scoring.museval_window": None, "model.scoring.museval_mean": False}
        yield vars(stage) | {"set": flags, "args": args}


def commands(part: str, toy: bool) -> list[list[str]]:
    """Return what follows `python` in each of a part's commands. Any file that it needs is made."""
    if part in CHECKS:
        only = ["--only", "flow"] if toy else []
        return [["cli.py", "check", "--trainer.devices", "1", *CHECKS[part], *only]]
    if part in PAPERS:
        write_json(Path(f"{part}.yaml"), {part: {"stages": list(on_generated_data(part, toy))}})
        return [["cli.py", "reproduce", f"{part}.yaml", "--rehearse"]]
    if part == "solvers":
        size = ["--tiny", "--float32", "--seconds", "0"] if toy else ["--seconds", "4"]
        return [["benchmarks/run.py", "--only", loop, *size] for loop in LOOPS]
    models = ["--model", "band", "--model", "speech-diffusion+piano-diffusion"]
    flags = ["--only", "models", "--turns", "1", *models, "--minutes", "0.01" if toy else "3"]
    precisions = ["tf32"] if toy else ["32-true", "tf32", "bf16-mixed"]
    return [["benchmarks/program.py", *flags, "--precision", name] for name in precisions]


def transcript(words: Sequence[str], deadline: float) -> tuple[str, bool]:
    """Run a command. Return what it printed, with its last messages if it failed, and if it did."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PRIORSEP_CACHE": os.path.abspath("cache")}
    with open("output", "wb") as output, open("errors", "wb") as errors:
        process = subprocess.Popen(
            [sys.executable, ROOT / words[0], *words[1:]],
            stdout=output,
            stderr=errors,
            env=environment,
        )
    try:
        status = process.wait(deadline - time.monotonic())
        problem = f"FAILED with status {status}" if status else ""
    except subprocess.TimeoutExpired:
        process.terminate()
        process.wait()
        problem = "FAILED: it ran out of time"
    lines = [f"$ python {shlex.join(words)}", *read_text(Path("output")).splitlines()]
    if problem:
        lines += [*read_text(Path("errors")).splitlines()[-60:], problem]
    return "\n".join(lines), bool(problem)


def add_section(report: Path, part: str, text: str) -> None:
    """Put a part's section into the report, in place of an earlier one."""
    old = read_text(report) if report.exists() else "# priorsep's GPU report\n\n"
    kept = [x for x in re.split(r"(?m)^(?=## Part )", old) if not x.startswith(f"## Part {part}:")]
    write_text(report, "".join(kept) + f"## Part {part}: {text}\n\n")


def main(args: Sequence[str] | None = None) -> int:
    """Return 1 if a part failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="repeat for several")
    parser.add_argument("--report", type=Path, default=Path("gpu-report.md"))
    parser.add_argument("--toy", action="store_true", help="tiny sizes, to try this on a CPU")
    arguments = parser.parse_args(args)
    failed = False
    for part in arguments.only or PARTS:
        began = time.monotonic()
        # Not in the system's folder for temporary files: the checkpoints take gigabytes.
        scratch = tempfile.TemporaryDirectory(prefix=".gpu-report-", dir=Path.cwd())
        with scratch as folder, chdir(folder):
            done = [transcript(x, began + PART_SECONDS) for x in commands(part, arguments.toy)]
        texts, problems = zip(*done, strict=True)
        failed |= any(problems)
        verdict = f"{'FAILED' if any(problems) else 'passed'} in {time.monotonic() - began:.0f} s"
        add_section(arguments.report, part, "\n".join([verdict, "", "```text", *texts, "```"]))
        print(f"{part}: {verdict}", flush=True)
    print(f"The report is {arguments.report}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
