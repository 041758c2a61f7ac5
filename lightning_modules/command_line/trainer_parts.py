"""What the commands add to the user's Trainer: corrected arguments, loggers and callbacks."""

import logging
import math
import sys
from typing import Any

import torch
from jsonargparse import Namespace
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar, TQDMProgressBar
from lightning.pytorch.loggers import Logger, WandbLogger

from lightning_modules.callbacks.compiling import Compile
from lightning_modules.callbacks.monitoring import AudioExamples, Throughput
from lightning_modules.callbacks.preflight import Preflight
from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.callbacks.separating import SeparationScore
from lightning_modules.command_line import launch, refusals
from lightning_modules.command_line.configs import listed
from lightning_modules.loggers.csv import CsvLogger, RewindMetrics
from lightning_modules.loggers.wandb import requested_run_id
from priorsep.errors import UserError

log = logging.getLogger("priorsep")


def adjustments(command: str, built: Namespace, device: torch.device) -> dict[str, object]:
    """Return the Trainer's arguments that take another value to do what they ask for."""
    options = built.trainer
    changes: dict[str, object] = {"use_distributed_sampler": False}
    if command != "fit" and options.enable_checkpointing is False:
        changes["enable_checkpointing"] = None  # Only fit saves anyway.
    if device.type == "cpu" and options.precision in (16, "16", "16-mixed"):
        log.warning("Warning: a CPU has no 16-mixed; using bf16-mixed")
        changes["precision"] = "bf16-mixed"
    if command in ("test", "predict") and options.precision in (64, "64", "64-true"):
        log.warning("Warning: solvers have no 64-true; using 32-true")
        changes["precision"] = "32-true"
    epoch = getattr(built.data, "steps_per_epoch", math.inf)
    if limit := options.overfit_batches or options.limit_train_batches:
        epoch = min(epoch, limit if isinstance(limit, int) else limit * epoch)
    interval = options.val_check_interval
    if isinstance(interval, int) and interval > epoch and options.check_val_every_n_epoch == 1:
        changes["check_val_every_n_epoch"] = None  # Count the batches across epochs.
    return changes


def loggers(
    command: str, settings: Namespace, built: Namespace, run: RunFolder, config: object
) -> list[Logger]:
    """Return the CSV logger, W&B's and the user's. A WandbLogger among those sets up W&B's."""
    own: dict[str, Any] = {}
    kind = WandbLogger
    others = []
    given = zip(listed(built.trainer.logger), listed(settings.trainer.logger), strict=True)
    for logger, section in given:
        if isinstance(logger, WandbLogger):
            kind = type(logger)
            own = section.as_dict().get("init_args", {}) | section.as_dict().get("dict_kwargs", {})
        elif not isinstance(logger, bool):
            others.append(logger)
    saves = any(isinstance(c, ModelCheckpoint) for c in listed(built.trainer.callbacks))
    if own.get("log_model") and not saves:
        raise UserError("WandbLogger's log_model uploads a ModelCheckpoint's files; add one")
    first = launch.is_first_process()
    if (run_id := requested_run_id(own)) is None:
        run_id = run.wandb_id(create=first)
    elif first and (command == "fit" or not run.identity.exists()):
        run.keep_wandb_id(run_id)
    stage = getattr(built.data, "test_split", "test") if command == "test" else command
    csv = CsvLogger(run.path / ("metrics.csv" if command == "fit" else f"{stage}-metrics.csv"))
    if built.trainer.logger is False:
        if built.wandb.mode in ("online", "offline"):
            raise UserError(
                f"wandb.mode is {built.wandb.mode} but trainer.logger is false; give only one"
            )
        return [csv]
    resumed = command == "fit" and built.ckpt_path  # `RecordConfig` sends its config.
    wandb = built.wandb.logger(run.path, run_id, {} if resumed else {command: config}, own, kind)
    return [csv, *listed(wandb), *others]


def callbacks(built: Namespace, run: RunFolder, compiler: bool | str) -> list[Callback]:
    """Return priorsep's callbacks and the user's. `compiler` is the value of `--compile`."""
    own = listed(built.trainer.callbacks)
    speed = Throughput()
    found = [Preflight(), RewindMetrics(), speed, AudioExamples(), *own]
    if built.separation.partners is not None:  # Before `speed`, which then leaves out its time.
        found.insert(0, SeparationScore(built.separation, speed, built.checkpoint))
    for callback in own:
        if isinstance(callback, ModelCheckpoint):
            refusals.share_folder(callback, run)
    has_bar = any(isinstance(callback, ProgressBar) for callback in own)
    if built.trainer.enable_progress_bar is not False and not has_bar:
        found.append(TQDMProgressBar(refresh_rate=1 if sys.stdout.isatty() else 100))
    if compiler:
        found.append(Compile() if compiler is True else Compile(compiler))
    return found
