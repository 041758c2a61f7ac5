"""Choosing the folder that a command writes, and the one whose checkpoints it means."""

from pathlib import Path

from jsonargparse import Namespace

from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.loggers.sweeps import current_trial
from priorsep.files import as_path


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
