#!/usr/bin/env python3
"""Print the GPU memory that each paper recipe needs, as estimated on a CPU in about a minute.

Each model is built at its full size and run on two short inputs. What autograd keeps of them is
extended along a line to the recipe's real input, and added to the weights and their optimiser.
"""

import contextlib
import copy
import inspect
import logging
import pkgutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentParser
from lightning.pytorch import Trainer
from torch import Tensor, nn

from datamodules import ToyData, ToyNotesData
from datamodules.base import SourceData
from lightning_modules.command_line.check.runs import shipped
from lightning_modules.training import TrainedModule
from priorsep.kernels.switch import plain_pytorch
from priorsep.models import SourceModel
from priorsep.models.transformer import TokenPrior
from priorsep.recipes import find_recipe, read_recipe
from priorsep.runtime.precision import PRECISIONS, autocast
from priorsep.storage import export_model

CPU = torch.device("cpu")
TOYS = ["sine", "saw", "square", "triangle"]
PROBES = (2048, 4096)  # Samples.
Settings = dict[str, Any]


class _Kept:
    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor.detach()


def kept_bytes(work: Callable[[], object], weights: Iterable[Tensor]) -> int:
    """Return the most that autograd holds at one time during `work`, apart from `weights`."""
    own = {weight.untyped_storage().data_ptr() for weight in weights}
    holders = Counter[int]()
    held = 0
    peak = 0

    def release(address: int, size: int) -> None:
        nonlocal held
        holders[address] -= 1
        held -= size * (holders[address] == 0)

    def keep(tensor: Tensor) -> _Kept:
        nonlocal held, peak
        kept = _Kept(tensor)
        storage = tensor.untyped_storage()
        if (address := storage.data_ptr()) not in own:
            held += storage.nbytes() * (holders[address] == 0)
            holders[address] += 1
            peak = max(peak, held)
            weakref.finalize(kept, release, address, storage.nbytes())
        return kept

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda kept: kept.tensor):
        work()
    return peak


def extended(
    work: Callable[[int], object], module: nn.Module, probes: tuple[int, int], size: float
) -> list[float]:
    """Return the bytes that `work(size)` would keep, at each precision."""
    found = []
    # The WaveNet's kernel runs on a GPU too. The LSTM's is for CPUs alone.
    recurrent = any(isinstance(part, nn.LSTM) for part in module.modules())
    kernels = plain_pytorch if recurrent else contextlib.nullcontext
    for precision in PRECISIONS:
        with autocast(CPU, precision), kernels():
            low, high = (kept_bytes(lambda n=n: work(n), module.parameters()) for n in probes)  # type: ignore[misc]
        found.append(low + (high - low) * (size - probes[0]) / (probes[1] - probes[0]))
    return found


def weight_bytes(module: nn.Module) -> int:
    """Count weights and buffers, and for each trained weight its gradient and two moments."""
    trained = sum(weight.nbytes for weight in module.parameters() if weight.requires_grad)
    return sum(x.nbytes for x in module.state_dict().values()) + 3 * trained


def stand_in(section: Settings) -> SourceData:
    """Return generated data of the same shape as a recipe's."""
    kind = pkgutil.resolve_name(section["class_path"])
    given = section.get("init_args", {})
    defaults = {
        name: parameter.default
        for base in reversed(kind.__mro__[: kind.__mro__.index(SourceData) + 1])
        for name, parameter in inspect.signature(base.__init__).parameters.items()
    }
    values = defaults | given
    shape = {name: values[name] for name in ("sample_rate", "crop_length", "batch_size")}
    if "lowest_note" in values:
        return ToyNotesData(**{n: values[n] for n in ("lowest_note", "highest_note")}, **shape)
    alone = values["source"] or kind.__name__ in ("VctkData", "SupraData")
    sources = TOYS[: len(values["sources"] or TOYS)]
    return ToyData(source=TOYS[0] if alone else None, sources=sources, **shape)


def training(recipe: Settings) -> tuple[SourceModel, list[float]]:
    """Return the recipe's untrained model, and the bytes of a training step at each precision."""
    parser = ArgumentParser()
    parser.add_subclass_arguments(TrainedModule, "model")
    module = parser.instantiate(parser.parse_object({"model": recipe["model"]})).model
    data = stand_in(recipe["data"])
    trainer = Trainer(accelerator="cpu", logger=False)
    trainer.strategy.connect(module)
    module.trainer, data.trainer, trainer.datamodule = trainer, trainer, data  # type: ignore[attr-defined]
    module.setup("fit")
    if isinstance(data, ToyNotesData):  # Its examples are single frames.
        kept = extended(
            lambda count: module.losses(data.training_sample(count)),
            module,
            (1, 2),
            data.batch_size,
        )
    else:
        size = data.batch_size * data.crop_length
        kept = extended(lambda n: module.losses(data.training_sample(1, n)), module, PROBES, size)
    return module.model, [weight_bytes(module) + amount for amount in kept]


def separation(recipe: Settings, models: dict[str, SourceModel]) -> list[float]:
    """Return the bytes for the longest piece of the recipe's test items, at each precision."""
    given = recipe["model"]["init_args"]
    priors = []
    for number, path in enumerate(given["models"]):
        name = max((known for known in models if Path(path).name.startswith(known)), key=len)
        prior = copy.copy(models[name])
        prior.sources = tuple(f"{source}{number}" for source in prior.sources)
        priors.append(prior.freeze())
    settings = given["solver"]["init_args"]
    kind = pkgutil.resolve_name(given["solver"]["class_path"])
    solver = kind(priors, **settings | ({"steps": 1} if "steps" in settings else {}))
    length = recipe["data"]["init_args"]["test_length"]
    length = min(length, round(1.5 * solver.chunk_seconds * solver.sample_rate))
    if isinstance(prior, TokenPrior):
        cache = 2 * solver.candidates * prior.start(1, length // prior.codec.hop).cache.nbytes
        kept = [cache * dtype.itemsize / 4 for dtype in PRECISIONS.values()]
    else:
        kept = extended(lambda n: solver(torch.randn(1, n)), solver, PROBES, length)
    return [sum(map(weight_bytes, priors)) + amount for amount in kept]


def main() -> None:
    """Print a Markdown table."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    models: dict[str, SourceModel] = {}
    print("| Recipe | Float32, GiB | `bf16-mixed`, GiB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in [*shipped("*/paper*"), *shipped("separate/*-paper*")]:
            recipe = read_recipe(find_recipe(name))
            run = name.replace("/", "-")
            if name.startswith("separate"):
                amounts = separation(recipe, models)
            else:
                models[run], amounts = training(recipe)
                if name.startswith(("flow", "lqvae")):  # Later recipes build on these.
                    export_model(models[run], Path("runs", run))
            print(f"| `{name}` |", *(f"{amount / 2**30:.1f} |" for amount in amounts), flush=True)


if __name__ == "__main__":
    main()
