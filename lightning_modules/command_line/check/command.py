"""Checking each family, and printing the table."""

import logging
import math
import platform
import tempfile
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import torch
from lightning.pytorch import Trainer
from torch import Tensor

from lightning_modules.command_line.check.comparison import compare
from lightning_modules.command_line.check.runs import Runs, names_a_module, run_name, shipped
from lightning_modules.command_line.program import Program
from lightning_modules.training import TrainedModule
from priorsep import __version__, storage
from priorsep.errors import check_choice, one_line
from priorsep.files import as_path
from priorsep.models import SourceModel
from priorsep.runtime.distributed import gather, world_size
from priorsep.runtime.precision import tf32

log = logging.getLogger("priorsep")
COLUMNS = ("loss", "gradient", "ranks", "resume", "separation")


class Limits(NamedTuple):
    """The largest relative errors that pass."""

    loss: float
    gradient: float
    resume: float


def limits_for(trainer: Trainer, compiled: bool, in_tf32: bool) -> Limits:
    """Return the limits. Only an uncompiled CPU repeats itself bit for bit."""
    on_cpu = trainer.strategy.root_device.type == "cpu"
    resume = 0.0 if on_cpu and not compiled and trainer.precision != "64-true" else 0.2
    if "16" in trainer.precision:
        return Limits(0.03, 0.5, resume)
    if on_cpu:
        return Limits(1e-4, 0.01, resume)
    return Limits(0.01, 0.2, resume) if in_tf32 else Limits(1e-3, 0.05, resume)


@dataclass
class Row:
    """One recipe's cells by column, and what went wrong."""

    recipe: str
    cells: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def note(self, column: str, shown: str, passed: bool, problem: str) -> None:
        self.cells[column] = shown if passed else f"{shown} FAILED".strip()
        self.problems += [] if passed else [problem]

    def measure(self, column: str, error: float, limit: float, what: str) -> None:
        """Fill in the worst of the ranks' errors."""
        error = max(math.inf if math.isnan(one) else one for one in gather(error))
        problem = f"{what} is off by {error:.2g}, where {limit:g} passes"
        self.note(column, f"{error:.1e}" if error else "0", error <= limit, problem)


def _flat(state: dict[str, Tensor], names: Sequence[str]) -> Tensor:
    return torch.cat([state[name].cpu().flatten().double() for name in names])


def _check_step(row: Row, straight: Program, limits: Limits) -> None:
    def build() -> TrainedModule[SourceModel]:
        module = straight.parser.instantiate(straight.config).fit.model
        module.restore(storage.read_checkpoint(straight.run.last))
        return module

    trainer = straight.trainer
    batch = straight.datamodule.train_dataloader().dataset[0]
    device = trainer.strategy.root_device
    with tf32(device, straight.config.fit.tf32):
        errors = compare(build, batch, device, trainer.precision_plugin)
    row.measure("loss", errors.loss, limits.loss, "the loss")
    row.measure("gradient", errors.gradient, limits.gradient, f"the gradient of {errors.worst}")


def _check_resume(row: Row, runs: Runs, straight: Program, limits: Limits) -> None:
    """Measure how far from the straight run it ends, as a share of the way since the stop."""
    name = f"{run_name(row.recipe)}-resumed"
    if not runs.interrupted(row.recipe, name):
        return row.note("resume", "", False, "SIGTERM did not stop the run with status 143")
    stopped = storage.read_checkpoint(runs.folder / name / "checkpoints/last.ckpt")["state_dict"]
    resumed = runs.run("fit", row.recipe, name, "--ckpt_path", "last").model.state_dict()
    trained = [key for key, x in straight.model.named_parameters() if x.requires_grad]
    goal = _flat(straight.model.state_dict(), trained)
    miss, way = (float((_flat(state, trained) - goal).norm()) for state in (resumed, stopped))
    row.measure("resume", miss / way if way else math.inf, limits.resume, "the resumed run")


def check_recipe(row: Row, runs: Runs) -> None:
    straight = runs.trained(run_name(row.recipe))
    settings = straight.config.fit
    limits = limits_for(straight.trainer, bool(settings.compile), settings.tf32)
    _check_step(row, straight, limits)
    if world_size() > 1:
        weights = gather([x.detach().cpu() for x in straight.model.parameters()])
        equal = all(all(map(torch.equal, weights[0], other)) for other in weights)
        row.note("ranks", "equal" if equal else "", equal, "the ranks' weights differ")
    _check_resume(row, runs, straight, limits)
    scores = runs.tested(row.recipe).trainer.callback_metrics.values()
    finite = bool(scores) and all(score.isfinite() for score in scores)
    row.note("separation", "ok" if finite else "", finite, "the test's scores are not finite")


def _setting(trainer: Trainer) -> Iterator[str]:
    device = trainer.strategy.root_device
    packages = [f"{name} {version(name)}" for name in ("torch", "lightning", "jsonargparse")]
    yield ", ".join([f"priorsep {__version__}", f"Python {platform.python_version()}", *packages])
    hardware = f"{device.type.upper()} ({platform.machine()})"
    if device.type == "cuda":
        toolkit = (
            f"CUDA {torch.version.cuda}" if torch.version.cuda else f"ROCm {torch.version.hip}"
        )
        cudnn = torch.backends.cudnn.version()
        hardware = f"{torch.cuda.get_device_name(device)} ({toolkit}, cuDNN {cudnn})"
    strategy = type(trainer.strategy).__name__
    yield f"{platform.system()}, {trainer.world_size} x {hardware}, {strategy}, {trainer.precision}"


def _print(trainer: Trainer, rows: Sequence[Row]) -> None:
    columns = [column for column in COLUMNS if column != "ranks" or trainer.world_size > 1]
    table = [["recipe", *columns]]
    table += [[row.recipe, *(row.cells.get(column, "-") for column in columns)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print("", *_setting(trainer), "", sep="\n")
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    problems = [f"{row.recipe}: {problem}" for row in rows for problem in row.problems]
    verdict = (
        "All checks passed." if all(COLUMNS[-1] in row.cells for row in rows) else "Cut short."
    )
    print("", *problems or [verdict], sep="\n", flush=True)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        "priorsep check",
        description="Train, resume and separate with each family's tiny recipe, and compare losses "
        "and gradients with float32 on the CPU. All other flags, such as --trainer.precision or "
        "--config cluster/multi-gpu, are those of fit.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--only", action="append", default=[], metavar="FAMILY", help="repeat for several"
    )
    parser.add_argument(
        "-c",
        "--config",
        action="append",
        default=[],
        help="an overlay for every recipe; or, if it has a model's class_path, a recipe of your "
        "own, which is checked in place of the tiny ones",
    )
    parser.add_argument(
        "--trainer.default_root_dir",
        dest="root",
        type=as_path,
        help="gets a scratch folder that all nodes reach (default for several: the current folder)",
    )
    return parser


def _check_all(rows: Sequence[Row], runs: Runs, speaks: bool) -> None:
    for row in rows:
        if speaks:
            print(f"Checking {row.recipe}", flush=True)
        try:
            check_recipe(row, runs)
        except Exception as error:
            row.problems.append(f"{type(error).__name__}: {one_line(error)}")
            if world_size() > 1:  # The other ranks may be anywhere by now.
                raise


def run(args: Sequence[str]) -> int:
    """Return 0 if all is well. With several processes, each runs this and the first reports."""
    arguments, flags = _parser().parse_known_args(args)
    own = [name for name in arguments.config if names_a_module(name)]
    flags = [*(f"--config={name}" for name in arguments.config if name not in own), *flags]
    recipes = shipped("*/tiny*")
    families = [recipe.split("/")[0] for recipe in recipes]
    for family in arguments.only:
        check_choice("family", family, dict.fromkeys(families))
    chosen = arguments.only or ([] if own else families)
    rows = [Row(r) for r in recipes if r.split("/")[0] in chosen] + [Row(r) for r in own]
    with ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        # One step refuses wrong flags, and starts the ranks, which can then agree on a folder.
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="priorsep-check-"))
        trial = ("fit", own[0] if own else "flow/tiny", "trial", "--trainer.fast_dev_run", "1")
        trainer = Runs(Path(folder), flags, own).run(*trial).trainer
        if trainer.is_global_zero and (arguments.root or trainer.num_nodes > 1):
            (root := arguments.root or Path.cwd()).mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(prefix="priorsep-check-", dir=root)
            folder = stack.enter_context(scratch)
        runs = Runs(Path(gather(folder)[0]), flags, own)
        try:
            _check_all(rows, runs, trainer.is_global_zero)
        finally:
            if trainer.is_global_zero:
                _print(trainer, rows)
    # Lightning kills the first rank when one that it started fails.
    return int(trainer.is_global_zero and any(row.problems for row in rows))
