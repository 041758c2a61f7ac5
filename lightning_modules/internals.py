"""Every use of a private part of Lightning or jsonargparse, and of the wording of their warnings.

A new version of either may change any of these without notice. No other module may add one.
"""

import re
from collections.abc import Callable
from typing import Any, ClassVar

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import WeightAveraging
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.strategies import Strategy
from torch.optim.swa_utils import AveragedModel

#: Patterns of Lightning's warnings that do not apply to priorsep's commands.
HARMLESS_WARNINGS = (
    ".*does not have many workers",
    ".*your dataloader is not resumable",  # It is: see `SourceData.position`.
    ".*in eval mode at the start of training",  # Frozen priors and codecs.
    ".*it is recommended to use `Trainer\\(devices=1",  # Repeats are dropped by id.
    ".*is smaller than the logging interval",
    ".*LeafSpec",
    ".*`srun` command is available",  # On one node, a job starts its own ranks.
    ".*available but not used",  # MPS is passed over on purpose.
    ".*WeightAveraging callback, but loading",  # The checkpoint's model is the average.
    ".*Checkpoint directory .* exists and is not empty",
    ".*predict returned None",
)


def attached_trainer(module: LightningModule) -> Trainer | None:
    """Return the module's trainer. The public property raises if there is none."""
    return module._trainer


def training_loader(trainer: Trainer) -> Any:
    """Return the training DataLoader. The public property is still None during `setup`."""
    return trainer.fit_loop._data_source.dataloader()


def limit_steps(trainer: Trainer, steps: int) -> None:
    """Set `max_steps`, which is read-only on the trainer."""
    trainer.fit_loop.epoch_loop.max_steps = steps


def log_at_global_step(trainer: Trainer) -> None:
    """Reset the count by which Lightning labels metrics. It falls one behind in some resumes."""
    trainer.fit_loop.epoch_loop._batches_that_stepped = trainer.global_step


def rescale_batch_progress(checkpoint: dict[str, Any], times: int, over: int) -> None:
    """Multiply a checkpoint's counts of training batches, in its epoch and in all, by a ratio."""
    progress = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
    for counts in (progress["current"], progress["total"]):
        change = counts["ready"] * times // over - counts["ready"]
        for key in counts:  # `completed` may be one behind the others.
            counts[key] += change


def skip_sigterm_broadcast(trainer: Trainer) -> None:
    """Switch off Lightning's own poll of the ranks for SIGTERM, which waits for the GPU."""
    trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = lambda: None  # type: ignore[method-assign]


def stop_watching_ranks(trainer: Trainer) -> None:
    """Let the ranks that this process started exit with any status, without being killed for it."""
    getattr(trainer.strategy.launcher, "procs", []).clear()


def kill_ranks(trainer: Trainer) -> None:
    """Kill the ranks that this process started, without being killed for it."""
    started = list(getattr(trainer.strategy.launcher, "procs", []))
    stop_watching_ranks(trainer)
    for process in started:
        process.kill()


def hold_signals(trainer: Trainer, install: Callable[[], None]) -> None:
    """Call `install` now, and again once Lightning has set its own signal handlers.

    No hook lies between that moment and the making of the loaders. At the end of the run,
    Lightning puts back the handlers from before the first call of this.
    """
    connector = trainer._signal_connector
    before = connector._original_handlers or connector._get_current_signal_handlers()

    def register() -> None:
        del connector.register_signal_handlers
        connector.register_signal_handlers()
        connector._original_handlers = before
        install()

    connector._original_handlers = before
    connector.register_signal_handlers = register  # type: ignore[method-assign]
    install()


def validates_by_clock(trainer: Trainer) -> bool:
    """Tell whether `val_check_interval` is a duration."""
    return bool(trainer._val_check_time_interval)  # type: ignore[attr-defined]


def spawns_or_forks(strategy: Strategy) -> bool:
    """Tell whether `multiprocessing` makes the ranks, instead of the command being run again."""
    return getattr(strategy, "_start_method", "popen") != "popen"


def averaged_model(callback: WeightAveraging) -> AveragedModel | None:
    """Return the running average, once the callback has been set up."""
    return callback._average_model


def average_parameters_only(callback: WeightAveraging) -> None:
    """Keep buffers out of the average. Call this before the callback's `setup`."""
    callback._use_buffers = False


def wandb_arguments(logger: WandbLogger) -> dict[str, Any]:
    """Return the arguments that the logger will pass to `wandb.init`, to read or to change."""
    return logger._wandb_init


def keep_whole_numbers(parser: LightningArgumentParser) -> None:
    """Make the Trainer's batch limits stay integers: 1 is one batch, but 1.0 is all of them.

    jsonargparse tries the types of a union in order, and Python may have put float first.
    """
    for action in parser._actions:
        if re.fullmatch(r"trainer\.(limit_\w+|overfit)_batches", action.dest):
            action._typehint = int | float | None  # type: ignore[attr-defined]


class SubcommandCli(LightningCLI):
    """A LightningCLI that takes no settings from checkpoints, and builds each parser once."""

    _built: ClassVar[dict[object, tuple[Any, Any, Any]]] = {}
    #: A parser that has seen `--print_config` remembers it, so that it must not be shared.
    shares_parser = False

    def setup_parser(self, *args: Any, **kwargs: Any) -> None:
        built = self._built if self.shares_parser else {}
        key = (type(self), *self.subcommands())
        if key not in built:
            super().setup_parser(*args, **kwargs)
            built[key] = (self.parser, self._subcommand_parsers, self._subcommand_method_arguments)
        self.parser, self._subcommand_parsers, self._subcommand_method_arguments = built[key]

    def subcommand_parser(self, name: str) -> LightningArgumentParser:
        """Return the parser of one subcommand."""
        return self._parser(name)

    def _parse_ckpt_path(self) -> None:
        """Nothing in a checkpoint may override the config, or name a class to build."""
