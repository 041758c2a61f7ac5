"""The tiny recipes' runs in a scratch folder, through the same program as any other run."""

import contextlib
import io
import json
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from lightning_modules.command_line import program
from priorsep.recipes import find_recipe, read_recipe, recipe_folder
from priorsep.runtime.distributed import gather

STEPS = 20
STOP = 13
QUIET = ("--wandb.mode", "disabled", "--trainer.enable_progress_bar", "false")


def shipped(pattern: str) -> list[str]:
    """Return the names of the recipes that match, such as `flow/tiny`."""
    paths = recipe_folder().glob(f"{pattern}.yaml")
    return sorted(f"{path.parent.name}/{path.stem}" for path in paths)


def _arguments(recipe: str, section: str = "model") -> dict[str, Any]:
    return read_recipe(find_recipe(recipe)).get(section, {}).get("init_args", {})


def run_name(recipe: str) -> str:
    """Return the name under `runs/` by which other recipes know this one's run."""
    path = find_recipe(recipe).resolve()
    source = _arguments(recipe, "data").get("source")
    return "-".join(filter(None, [path.parent.name, path.stem, source]))


def names_a_module(recipe: str) -> bool:
    """Tell whether a config is a recipe by itself, and not an overlay for others."""
    model = read_recipe(find_recipe(recipe)).get("model")
    return isinstance(model, dict) and "class_path" in model


class Interrupt(Callback):
    """Sends the last rank a SIGTERM during a step, as a scheduler would."""

    def on_before_backward(self, trainer: Trainer, pl_module: LightningModule, *_: object) -> None:
        if trainer.global_step + 1 == STOP and trainer.global_rank == trainer.world_size - 1:
            signal.raise_signal(signal.SIGTERM)


class Runs:
    """Every rank makes the same calls.

    Args:
        folder: One that all ranks share.
        flags: The user's, for every command.
        own: The user's recipes. The runs that these build on must exist.
    """

    def __init__(self, folder: Path, flags: Sequence[str], own: Sequence[str] = ()) -> None:
        self.folder = folder
        self.flags = flags
        self.own = {run_name(recipe): recipe for recipe in own}
        self._trained: dict[str, program.Program] = {}

    def _inputs(self, recipe: str) -> list[str]:
        """Train the runs that `recipe` builds on, and return the flags that point to them."""
        flags = []
        for key, value in () if recipe in self.own.values() else _arguments(recipe).items():
            names = value if isinstance(value, list) else [value]
            if names and all(str(name).startswith("runs/") for name in names):
                paths = [str(self.trained(name.removeprefix("runs/")).run.path) for name in names]
                flags += [f"--model.{key}", json.dumps(paths) if value is names else paths[0]]
        return flags

    def run(self, command: str, recipe: str, name: str, *flags: str) -> program.Program:
        """Run a command in the folder `name`, silently, and wait for all ranks to end it."""
        args = [command, "--config", recipe, *self.flags, *self._inputs(recipe), *QUIET]
        args += ["--trainer.default_root_dir", str(self.folder / name), "--ckpt_path", "null"]
        args += ["--data.cache_dir", str(self.folder / "cache")]
        if command == "fit":
            args += ["--trainer.max_steps", str(STEPS)]
        with contextlib.redirect_stdout(io.StringIO()):
            done = program.run([*args, *flags])
        gather(None)
        return done

    def trained(self, name: str) -> program.Program:
        """Return the finished run of a name such as `predictor-tiny-square`."""
        if name in self.own and name not in self._trained:
            self._trained[name] = self.run("fit", self.own[name], name)
        elif name not in self._trained:
            known = [r for r in shipped("*/tiny*") if name.startswith(r.replace("/", "-"))]
            recipe = max(known, key=len)
            source = name[len(recipe) + 1 :]
            flags = ["--data.source", source] if source else []
            self._trained[name] = self.run("fit", recipe, name, *flags)
        return self._trained[name]

    def interrupted(self, recipe: str, name: str) -> bool:
        """Start a run, and tell whether a signal ended it as it should."""
        try:
            self.run("fit", recipe, name, "--trainer.callbacks+", f"{__name__}.Interrupt")
        except SystemExit as stop:
            gather(None)
            return stop.code == 128 + signal.SIGTERM
        return False

    def tested(self, recipe: str) -> program.Program:
        """Separate one mixture with the recipe's model; without a solver for it, run its test."""
        name = run_name(recipe)
        flags = ["--data.test_items", "1"]
        users = [r for r in shipped("separate/*-tiny") if f"runs/{name}" in _arguments(r)["models"]]
        if name in self.own:
            users = []
        if not users:
            flags += ["--ckpt_path", "last"]
        recipe = users[0] if users else recipe
        if "scoring" in _arguments(recipe):
            flags += ["--model.scoring", '{"baselines": ["mixture"], "report_items": 0}']
        return self.run("test", recipe, name, *flags)
