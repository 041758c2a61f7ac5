"""What Lightning offers and priorsep cannot honour, each with its reason and its remedy."""

import math
from collections.abc import Sequence
from pathlib import Path

from jsonargparse import Namespace
from lightning.pytorch import LightningModule, Trainer, callbacks, plugins, strategies
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.plugins.environments import SLURMEnvironment

from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.internals import spawns_or_forks, validates_by_clock
from priorsep.errors import UserError, check_range
from priorsep.runtime.signals import REQUEUE

MIXED = (
    "log-determinants, filter banks and metrics need float32 weights; use --trainer.precision "
    "bf16-mixed or 16-mixed"
)
UNRECORDED = "it would change a setting behind the run's config; set {} yourself"
#: Callbacks and plugins, with their subclasses.
REFUSED: dict[type, str] = {
    callbacks.StochasticWeightAveraging: "its average would reach no validated checkpoint; use "
    "WeightAveraging, which takes the same mean, or EMAWeightAveraging",
    callbacks.ModelPruning: "it renames the weights, so that no checkpoint would resume; remove it",
    callbacks.BatchSizeFinder: UNRECORDED.format("--data.batch_size"),
    callbacks.LearningRateFinder: UNRECORDED.format("--model.optimization.lr"),
    callbacks.BackboneFinetuning: "no model has a backbone; fine-tune with --model.init_from",
    plugins.CheckpointIO: "checkpoints are written atomically by priorsep's own; remove it",
    plugins.HalfPrecision: MIXED,
    plugins.BitsandbytesPrecision: MIXED,
    plugins.TransformerEnginePrecision: MIXED,
    plugins.DeepSpeedPrecision: MIXED,
    plugins.FSDPPrecision: MIXED,
    plugins.XLAPrecision: MIXED,
}
BASE_CLASSES = (callbacks.BaseFinetuning, callbacks.BasePredictionWriter, callbacks.ProgressBar)
PRECISIONS = ("16-true", "bf16-true", "transformer-engine", "transformer-engine-float16")


def check_arguments(options: Namespace, command: str, parts: Sequence[object]) -> None:
    """Check the Trainer's arguments, and the callbacks and plugins among them."""
    if options.barebones or (command == "fit" and options.enable_checkpointing is False):
        flag = "barebones" if options.barebones else "enable_checkpointing"
        raise UserError(
            f"trainer.{flag}: without checkpoints a run would leave no model; leave it out, and "
            "save less often with larger --checkpoint.every_minutes and "
            "--checkpoint.min_minutes"
        )
    counts = ("accumulate_grad_batches", "check_val_every_n_epoch", "val_check_interval")
    for name in counts:
        if isinstance(options[name], int):
            check_range(1, math.inf, **{f"trainer.{name}": options[name]})
    check_range(0, math.inf, **{"trainer.gradient_clip_val": options.gradient_clip_val or 0})
    if options.get("model_registry"):
        raise UserError("trainer.model_registry: nothing is uploaded; share a file from `export`")
    if "://" in str(options.default_root_dir):
        raise UserError("trainer.default_root_dir is a URL; give a folder, local or mounted")
    if options.precision in PRECISIONS:
        raise UserError(f"trainer.precision {options.precision}: {MIXED}")
    for part in parts:
        name = type(part).__name__
        for kind, reason in REFUSED.items():
            if isinstance(part, kind):
                raise UserError(f"{name}: {reason}")
        if isinstance(part, callbacks.Timer) and options.max_time:
            raise UserError(f"trainer.max_time is ignored beside a {name}; give only one")
        if type(part) in BASE_CLASSES:
            raise UserError(f"{name} is only a base class; give a subclass of it")
        if isinstance(part, SLURMEnvironment) and part.requeue_signal != REQUEUE:
            raise UserError(f"{name}: runs requeue on SIGUSR1; leave requeue_signal out")


def check_trainer(trainer: Trainer, command: str, module: LightningModule) -> None:
    """Check what Lightning made of the arguments."""
    strategy = trainer.strategy
    plain_ddp = isinstance(strategy, strategies.DDPStrategy) and not isinstance(
        strategy, strategies.DeepSpeedStrategy | strategies.XLAStrategy
    )
    if not plain_ddp and not isinstance(strategy, strategies.SingleDeviceStrategy):
        raise UserError(
            f"trainer.strategy: {type(strategy).__name__} would shard the weights or their "
            "checkpoints; use ddp"
        )
    if spawns_or_forks(strategy):
        raise UserError("trainer.strategy: spawned and forked ranks return no model; use ddp")
    if validates_by_clock(trainer) and trainer.num_devices * trainer.num_nodes > 1:
        raise UserError(
            "trainer.val_check_interval: the ranks' clocks would disagree; give a number of batches"
        )
    if trainer.precision == "64-true" and (reason := getattr(module, "float32_only", None)):
        raise UserError(f"trainer.precision 64-true: {reason}; use 32-true")
    wide = command in ("test", "predict") or getattr(module, "needs_float64", False)
    if isinstance(trainer.accelerator, MPSAccelerator) and (wide or trainer.precision == "64-true"):
        raise UserError(
            f"this {command} needs float64, which MPS lacks; pass --trainer.accelerator cpu"
        )


def share_folder(checkpoint: callbacks.ModelCheckpoint, run: RunFolder) -> None:
    """Keep a user's ModelCheckpoint off the files of the run."""
    if "://" in str(checkpoint.dirpath):
        raise UserError("ModelCheckpoint's dirpath is a URL; give a folder, local or mounted")
    if Path(checkpoint.dirpath or run.checkpoints).resolve() != run.checkpoints.resolve():
        return
    if checkpoint.filename in (run.last.stem, run.previous.stem, run.best.stem):
        raise UserError(
            f"ModelCheckpoint: the run keeps {checkpoint.filename}.ckpt itself; choose another "
            "filename or dirpath, or set --checkpoint.monitor"
        )
    checkpoint.save_last = None  # The run's own last.ckpt is there, and is never older.
