"""Estimating on a CPU the GPU memory and the checkpoints of the papers' recipes.

Each model is built at its full size and run on two short inputs. What autograd keeps of them is
extended along a line to the recipe's real input, and added to the weights and their optimiser.
"""

import contextlib
import copy
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentParser
from lightning.pytorch import Trainer
from stand_in import stand_in
from torch import Tensor, nn

from lightning_modules.command_line.check.runs import shipped
from lightning_modules.training import TrainedModule
from priorsep.experiments.estimates import Estimate, input_paths, parsed, sizing
from priorsep.kernels.switch import plain_pytorch
from priorsep.models import SourceModel
from priorsep.models.transformer import TokenPrior
from priorsep.recipes import dotted, find_recipe, read_recipe
from priorsep.runtime.precision import autocast
from priorsep.solvers import LatentBayes, build_solver
from priorsep.storage import export_model

CPU = torch.device("cpu")
PROBES = (2048, 4096)  # Samples. Shorter ones would be mostly the padding of an STFT.
WAVENET_PROBES = (1024, 2048)  # These are slow on a CPU that only emulates bfloat16.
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


def kept_lines(
    work: Callable[[int], object], module: nn.Module, probes: tuple[int, int]
) -> list[tuple[float, float]]:
    """Return, at each precision, the offset and slope of the bytes that `work(size)` keeps."""
    found = []
    for precision in ("32-true", "bf16-mixed"):
        with autocast(CPU, precision), plain_pytorch():
            low, high = (kept_bytes(lambda n=n: work(n), module.parameters()) for n in probes)  # type: ignore[misc]
        slope = (high - low) / (probes[1] - probes[0])
        found.append((low - slope * probes[0], slope))
    return found


def stored_bytes(module: nn.Module) -> int:
    """Count weights and buffers."""
    return sum(x.nbytes for x in module.state_dict().values())


def trained_bytes(module: nn.Module) -> int:
    """Count the weights that have a gradient and two moments."""
    return sum(weight.nbytes for weight in module.parameters() if weight.requires_grad)


def _probes(model: SourceModel) -> tuple[int, int]:
    return WAVENET_PROBES if model.family in ("flow", "posterior") else PROBES


def paper_recipes() -> list[str]:
    """Return the names of the recipes that can be estimated."""
    return [*shipped("*/paper*"), *shipped("separate/*-paper*")]


def _recipe_of(run: str) -> str:
    """Return the recipe that trains a run folder. A flow at a noise level is named after that."""
    name = Path(run).parts[1]  # It may go on to a checkpoint.
    known = [recipe for recipe in paper_recipes() if name.startswith(recipe.replace("/", "-"))]
    return max(known, key=len, default=f"{name.partition('-')[0]}/paper-noise")


class Estimator:
    """Builds recipes' models, and leaves in the current folder those that others load."""

    def __init__(self) -> None:
        self._models: dict[str, SourceModel] = {}
        self._done: list[Estimate] = []

    def _stand_in_for(self, run: str) -> SourceModel:
        if (name := _recipe_of(run)) not in self._models:
            self._models[name] = self._module(read_recipe(find_recipe(name)))[0].model.freeze()
        return self._models[name]

    def _module(self, recipe: Settings) -> tuple[TrainedModule[Any], Any]:
        recipe["model"]["init_args"].pop("init_from", None)
        for run in input_paths(dotted(recipe)):
            if not Path(run).exists():
                export_model(self._stand_in_for(run), Path(run))
        parser = ArgumentParser()
        parser.add_subclass_arguments(TrainedModule, "model")
        module = parser.instantiate(parser.parse_object({"model": recipe["model"]})).model
        data = stand_in(recipe["data"])
        trainer = Trainer(accelerator="cpu", logger=False)
        trainer.strategy.connect(module)
        module.trainer = data.trainer = trainer
        trainer.datamodule = data  # type: ignore[attr-defined]
        module.setup("fit")
        return module, data

    def _training(self, recipe: Settings) -> dict[str, Any]:
        module, data = self._module(recipe)
        if module.model.family == "dds":  # Its examples are single frames.
            lines = kept_lines(lambda n: module.losses(data.training_sample(n)), module, (1, 2))
            length = 1
        else:
            probes = _probes(module.model)
            lines = kept_lines(lambda n: module.losses(data.training_sample(1, n)), module, probes)
            length = data.crop_length
        state = stored_bytes(module) + 2 * trained_bytes(module)
        # Each note's RealNVP keeps its best weights beside the current ones.
        best = trained_bytes(module) if getattr(module.network, "kind", "") == "realnvp" else 0
        return {
            "weights": stored_bytes(module.model),
            "checkpoint": state + best,
            "fixed": [round(state + trained_bytes(module) + offset) for offset, _ in lines],
            "per_example": [round(slope * length) for _, slope in lines],
        }

    def _separation(self, recipe: Settings) -> dict[str, Any]:
        """The memory is that of the longest piece of the recipe's test items."""
        given = recipe["model"]["init_args"]
        priors = []
        for number, run in enumerate(given["models"]):
            prior = copy.copy(self._stand_in_for(run))
            prior.sources = tuple(f"{source}{number}" for source in prior.sources)
            priors.append(prior)
        settings = given["solver"]["init_args"]
        kind = given["solver"]["class_path"].rpartition(".")[2]
        if "steps" in settings:
            settings["steps"] = 1
        solver = build_solver(priors, kind, **settings)
        longest = round(1.5 * solver.chunk_seconds * solver.sample_rate)
        length = min(recipe["data"]["init_args"].get("test_length") or longest, longest)
        if isinstance(prior, TokenPrior) and isinstance(solver, LatentBayes):
            cache = 2 * solver.candidates * prior.start(1, length // prior.codec.hop).cache.nbytes
            kept = [cache, cache / 2]
        else:
            lines = kept_lines(lambda n: solver(torch.randn(1, n)), solver, _probes(prior))
            kept = [offset + slope * length for offset, slope in lines]
        fixed = [round(sum(map(stored_bytes, priors)) + amount) for amount in kept]
        return {"weights": 0, "checkpoint": 0, "fixed": fixed, "per_example": [0] * len(fixed)}

    def estimate(self, name: str) -> Estimate:
        """Measure one of `paper_recipes`."""
        recipe = read_recipe(find_recipe(name))
        settings = parsed(dotted(recipe))
        trains = not name.startswith("separate/")
        inputs = {run: stored_bytes(self._stand_in_for(run)) for run in input_paths(settings)}
        shape = sizing(settings, trains)
        for estimate in self._done:
            if (estimate.settings, estimate.inputs) == (shape, inputs):
                return estimate
        sizes = self._training(recipe) if trains else self._separation(recipe)
        self._done.append(Estimate(shape, inputs, **sizes))
        return self._done[-1]


def estimate_recipes(names: Iterable[str]) -> Iterator[tuple[str, Estimate]]:
    """Yield each recipe's name and its estimate."""
    estimator = Estimator()
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            with contextlib.chdir(folder):
                estimate = estimator.estimate(name)
            yield name, estimate
