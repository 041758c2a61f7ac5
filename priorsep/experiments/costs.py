"""Each stage's steps, GPU memory and disk, and what will not fit this machine."""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.estimates import Estimate, find_estimate, parsed
from priorsep.experiments.footprint import count
from priorsep.experiments.planning import Step
from priorsep.runtime.batch_split import split_batch

GIB = 2**30
#: The share of a GPU that an estimate may fill. CUDA's context and temporaries need the rest.
USABLE = 0.8
#: last.ckpt, previous.ckpt, best.ckpt, and the one that is being written.
CHECKPOINTS = 4
UNKNOWN = "unknown"


@dataclass
class Cost:
    """What a `fit` or a `test` takes. Sizes are in bytes, and None where they are unknown.

    Attributes:
        memory: On each of its `gpus`.
        disk: At its fullest.
        on_disk: What its checkpoints take already.
        refusal: Why it cannot run on so many devices.
    """

    name: str
    steps: str
    gpus: int
    memory: int | None = None
    disk: int | None = None
    on_disk: int = 0
    refusal: str = ""


def _training_steps(settings: Mapping[str, object]) -> str:
    limits = [count(settings, "trainer.max_steps")]
    if epochs := count(settings, "trainer.max_epochs"):
        batches = count(settings, "data.steps_per_epoch")
        if not batches or settings.get("trainer.limit_train_batches") is not None:
            return f"at most {limits[0]:,}" if limits[0] else f"{epochs:,} epochs"
        accumulated = count(settings, "trainer.accumulate_grad_batches", 1)
        limits.append(epochs * math.ceil(batches / accumulated))
    return f"{min(filter(None, limits)):,}" if any(limits) else UNKNOWN


def _test_steps(settings: Mapping[str, object]) -> str:
    keys = ("model.solver.steps", "model.solver.annealing.steps", "model.search.steps")
    steps = next(filter(None, (count(settings, key) for key in keys)), 0)
    items = count(settings, "data.test_items")
    if steps:
        return f"{steps:,} × {items:,} items" if items else f"{steps:,} an item"
    return f"{items:,} items" if items else UNKNOWN


def _is_half(settings: Mapping[str, object]) -> bool:
    return "16" in str(settings.get("trainer.precision"))


def _fit_cost(cost: Cost, settings: Mapping[str, object], estimate: Estimate | None) -> None:
    devices = max(cost.gpus, 1) * count(settings, "trainer.num_nodes", 1)
    size = count(settings, "data.batch_size")
    if size and settings.get("split_batch") is True:
        accumulated = count(settings, "trainer.accumulate_grad_batches", 1)
        pieces = count(settings, "data.pieces", 1)
        try:
            size = split_batch(size, accumulated, pieces, devices).examples(0)
        except UserError as error:
            cost.refusal = str(error)
    if estimate and size:
        buckets = estimate.weights if devices > 1 else 0  # DDP's copy of the gradients.
        cost.memory = estimate.memory(size, _is_half(settings)) + buckets
        cost.disk = CHECKPOINTS * estimate.checkpoint


def _bytes_in(folder: Path) -> int:
    return sum({stat.st_ino: stat.st_size for stat in map(Path.stat, folder.glob("*"))}.values())


def stage_costs(steps: Sequence[Step], folder: Path, visible: int) -> list[Cost]:
    """Return the cost of each distinct `fit` and `test`, in `folder` and with `visible` GPUs."""
    trained: dict[Path, Estimate | None] = {}
    costs: dict[int, Cost] = {}
    for step in steps:
        stage = step.stage
        if not (stage.fit or stage.test) or (key := step.number) in costs:
            continue
        settings = parsed(footprint.settings(stage))
        estimate = find_estimate(settings, bool(stage.fit), trained)
        if "64" in str(settings.get("trainer.precision")):
            estimate = None
        gpus = footprint.gpus_wanted(settings)
        gpus = max(visible, 1) if gpus is None else gpus
        if stage.fit:
            run = footprint.run_folder(stage)
            trained[run] = estimate
            cost = costs[key] = Cost(f"fit {run}", _training_steps(settings), gpus)
            cost.on_disk = _bytes_in(folder / run / "checkpoints")
            _fit_cost(cost, settings, estimate)
        else:
            cost = costs[key] = Cost(f"test {step.name}", _test_steps(settings), gpus)
            if estimate and not estimate.checkpoint:  # It is a separation's, not a training's.
                cost.memory = estimate.memory(0, _is_half(settings))
    return list(costs.values())


def gib(size: float | None) -> str:
    """Write bytes as GiB."""
    return UNKNOWN if size is None else f"{size / GIB:.1f} GiB"


def table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield the rows with their columns aligned."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, others)])


def _free_disk(folder: Path) -> int:
    path = folder.absolute() / "runs"  # It may be a link to another disk.
    return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def report(
    costs: Sequence[Cost], folder: Path, gpu_bytes: float | None, visible: int
) -> Iterator[str]:
    """Yield the table of costs, and a line for each thing that will not fit."""
    rows = [(c.name, c.steps, str(c.gpus), gib(c.memory), gib(c.disk)) for c in costs]
    yield from table([("Stage", "Steps", "GPUs", "GPU memory", "Disk"), *rows])
    disk = sum(max(0, cost.disk - cost.on_disk) for cost in costs if cost.disk)
    free = _free_disk(folder)
    yield f"The known checkpoints need {gib(disk)} more, and {gib(free)} is free."
    if disk > free:
        yield f"Will not fit: the checkpoints, on the disk of {folder}; choose another --folder"
    if gpu_bytes is None:
        yield "To check the memory against a GPU that is not here, pass --gpu-memory GIB."
    for cost in costs:
        if cost.refusal:
            yield f"Will not fit: {cost.name}: {cost.refusal}"
        if 0 < visible < cost.gpus:
            yield f"Will not fit: {cost.name} asks for {cost.gpus} GPUs, and there are {visible}"
        if gpu_bytes and cost.gpus and (cost.memory or 0) > USABLE * gpu_bytes:
            yield (
                f"Will not fit: {cost.name} needs {gib(cost.memory)} and a fifth of the GPU "
                f"spare, and a GPU has {gib(gpu_bytes)}"
            )
