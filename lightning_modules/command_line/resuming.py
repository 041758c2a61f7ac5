"""Finding a command's run folder and checkpoint, and refusing a resume that cannot be honoured."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jsonargparse import Namespace
from lightning.pytorch import LightningModule

from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.command_line.configs import listed
from lightning_modules.loggers.wandb import current_trial
from lightning_modules.training import TrainedModule
from priorsep import storage
from priorsep.errors import UserError
from priorsep.files import as_path

log = logging.getLogger("priorsep")


def _recipe_folder(settings: Namespace, recipe: str | None) -> Path:
    source = settings.get("data.init_args.source")
    return Path("runs", "-".join(filter(None, [recipe or "run", source])))


def _usual_folder(settings: Namespace, recipe: str | None) -> Path:
    """Return the given folder, the run that `ckpt_path` is in, or `runs/<recipe>[-<source>]`."""
    if root := settings.trainer.default_root_dir:
        return as_path(root)
    given = as_path(settings.get("ckpt_path") or "last")
    if given.parent.name == "checkpoints":
        return given.parent.parent
    if (given / "checkpoints").is_dir():
        return given
    return _recipe_folder(settings, recipe)


def choose_folders(
    command: str, settings: Namespace, recipe: str | None
) -> tuple[RunFolder, RunFolder]:
    """Return the folder to write, and the one that `--ckpt_path last` or `best` refers to.

    They differ only in a sweep. There each trial writes a folder that is named after its W&B run,
    so that a requeued trial finds it again. A trial that trained nothing tests the usual run.
    """
    usual = RunFolder(_usual_folder(settings, recipe))
    trial = current_trial()
    if trial is None or usual.path.name == trial.run_id:
        return usual, usual
    root = usual.path
    if not settings.trainer.default_root_dir:
        root = Path(f"{_recipe_folder(settings, recipe)}-sweep-{trial.sweep_id}")
    own = RunFolder(root / trial.run_id)
    return own, own if command == "fit" or own.has_checkpoints() else usual


def find_checkpoint(name: str | None, run: RunFolder) -> tuple[Path, dict[str, Any]] | None:
    """Return the file and content for `last`, `best`, a file or a run folder."""
    if name is None:
        return None
    if name == "last":
        return run.newest()
    path = run.best if name == "best" else as_path(name)
    if path.suffix == ".safetensors":
        raise UserError(f"{path} is an export and no checkpoint; give it as --model.init_from")
    path = storage.find_model(path) if path.is_dir() else path
    return path, storage.read_checkpoint(path)


def _files(value: object) -> list[Path]:
    return [as_path(str(name)).resolve() for name in listed(value)]


def check_resume(
    path: Path, checkpoint: dict[str, Any], model: Namespace, start_only: Sequence[str]
) -> None:
    """Check that `fit` can continue from this checkpoint with the `model` section of its config."""
    if "optimizer_states" not in checkpoint:
        raise UserError(
            f"{path} holds weights only, so it cannot be resumed; start a new run from it with "
            "--model.init_from"
        )
    origin = RunFolder(path.resolve().parent.parent)
    for key in start_only:
        if not (given := model.get(f"init_args.{key}")):
            continue
        recorded = origin.recorded(key)
        if not recorded:
            log.warning(
                "Warning: model.%s is not read; %s holds what the run began with", key, path
            )
        elif _files(given) not in map(_files, recorded):
            raise UserError(
                f"model.{key} is {given} but the run began with {recorded[0] or 'none'}, and its "
                "checkpoint holds those weights; keep that value, even if the files have moved, "
                "or start a run in another folder"
            )


def record_network(stored: object, model: Namespace) -> None:
    """Put a checkpoint's network settings, which are those that count, into a `model` section."""
    network = model.get("init_args.network")
    for key, given in list(network.items()) if isinstance(network, Namespace) else ():
        if (value := getattr(stored, key, given)) != given:
            log.info("model.network.%s is %s, as in the checkpoint", key, value)
            model[f"init_args.network.{key}"] = value


def restore_module(
    command: str, module: LightningModule, settings: Namespace, run: RunFolder
) -> Path | None:
    """Load the model that `ckpt_path` names, and return its file.

    Refuses what would replace a trained run or score random weights.
    """
    name = settings.ckpt_path
    if not isinstance(module, TrainedModule):
        if command not in ("test", "predict"):
            raise UserError("a separation recipe combines trained models; run test or predict")
        if name not in (None, "last"):  # `last` asks to continue only if there is a checkpoint.
            raise UserError("a separation recipe takes no --ckpt_path; set --model.models")
        return None
    path, checkpoint = find_checkpoint(name, run) or (None, None)
    ours = path is not None and path.resolve().parent == run.checkpoints.resolve()
    if command == "fit" and run.has_checkpoints() and not ours:
        raise UserError(
            f"{run.path} already holds checkpoints; continue it with --ckpt_path last, "
            "or choose another --trainer.default_root_dir"
        )
    if path is not None and checkpoint is not None:
        if command == "fit":
            check_resume(path, checkpoint, settings.model, module.start_only)
        module.restore(checkpoint)
        module.restored_for = str(path)
        if command != "fit":
            record_network(module.model.settings, settings.model)
    elif command != "fit":
        raise UserError(
            f"{command} needs trained weights"
            + (f" and {run.path} has no checkpoint" if name else "")
            + "; run fit first, and pass --ckpt_path"
        )
    return path
