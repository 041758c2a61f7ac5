"""The LightningCLI behind fit, validate, test and predict."""

import logging
import math
import os
import sys
import warnings
from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Any, cast

import torch
import yaml
from jsonargparse import Namespace
from lightning.pytorch import Callback, LightningDataModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar, TQDMProgressBar
from lightning.pytorch.cli import ArgsType, LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import Logger, WandbLogger
from lightning.pytorch.plugins import Precision
from lightning.pytorch.plugins.environments import SLURMEnvironment
from lightning.pytorch.utilities import rank_zero_only

from lightning_modules.callbacks.checkpointing import AtomicCheckpointIO, RunCheckpoint
from lightning_modules.callbacks.compiling import Compile
from lightning_modules.callbacks.groundwork import lay_groundwork
from lightning_modules.callbacks.monitoring import AudioExamples, Throughput
from lightning_modules.callbacks.preflight import Preflight
from lightning_modules.callbacks.recording import RecordConfig
from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.command_line import launch, refusals
from lightning_modules.command_line.arguments import Parser, expand_configs, explain, parse
from lightning_modules.command_line.failures import as_user_error
from lightning_modules.command_line.resuming import check_resume, find_checkpoint, record_network
from lightning_modules.evaluation import EvaluatedModule
from lightning_modules.loggers.csv import CsvLogger, RewindMetrics
from lightning_modules.loggers.wandb import Wandb
from lightning_modules.training import TrainedModule
from priorsep.errors import UserError
from priorsep.files import as_path, write_text
from priorsep.runtime.devices import has_fast_bfloat16

log = logging.getLogger("priorsep")
TRAINER_DEFAULTS = {
    "use_distributed_sampler": False,  # The DataModules shard by themselves.
    "inference_mode": False,  # Solvers take gradients inside `test_step`.
    "enable_model_summary": False,
    "num_sanity_val_steps": 1,
}
#: Lightning's advice that does not apply here.
HARMLESS = (
    ".*does not have many workers",
    ".*your dataloader is not resumable",  # It is: see `SourceData.position`.
    ".*in eval mode at the start of training",  # Frozen priors and codecs.
    ".*it is recommended to use `Trainer\\(devices=1",  # Repeats are dropped by id.
    ".*is smaller than the logging interval",
    ".*LeafSpec",
    ".*available but not used",  # MPS is passed over on purpose.
    ".*WeightAveraging callback, but loading",  # The checkpoint's model is the average.
    ".*Checkpoint directory .* exists and is not empty",
    ".*predict returned None",
)


class Program(LightningCLI):
    """LightningCLI with run folders. `args` start with the subcommand."""

    def __init__(self, args: Sequence[str]) -> None:
        args, self.recipe = expand_configs(args)
        self.command = args[0]
        super().__init__(
            EvaluatedModule,
            LightningDataModule,
            subclass_mode_model=True,
            subclass_mode_data=True,
            args=args,
            parser_class=Parser,
            parser_kwargs={"prog": "priorsep"},
            trainer_defaults=dict(TRAINER_DEFAULTS),
            seed_everything_default=0,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def subcommands(self) -> dict[str, set[str]]:  # type: ignore[override]
        """Only the one that was called: each parser takes a while to build."""
        return {self.command: super().subcommands()[self.command] | {"weights_only"}}

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_lightning_class_args(RunCheckpoint, "checkpoint")
        parser.add_argument("--wandb", type=Wandb, default=Wandb())
        parser.add_argument(
            "--fast_math",
            type=bool,
            default=False,
            help="Unless trainer.precision is set, use bf16-mixed where the hardware has it.",
        )
        parser.add_argument(
            "--compile",
            type=bool | str,
            default=False,
            help="Run fit's training steps through torch.compile: true, or a backend's name.",
        )

    def parse_arguments(self, parser: LightningArgumentParser, args: ArgsType) -> None:
        self.config = parse(parser, self._parser(self.command), cast(list[str], args))

    def instantiate_classes(self) -> None:
        try:
            super().instantiate_classes()
        except (ValueError, TypeError) as error:  # jsonargparse wraps what a constructor raises.
            raise UserError(
                str(error) if isinstance(error, UserError) else explain(str(error), [])
            ) from None

    def _parse_ckpt_path(self) -> None:
        """Nothing in a checkpoint may override the config, or name a class to build."""

    def _default_folder(self, settings: Namespace) -> Path:
        """Return the run that `ckpt_path` is in, or else `runs/<recipe>[-<source>]`."""
        given = as_path(settings.get("ckpt_path") or "last")
        if given.parent.name == "checkpoints":
            return given.parent.parent
        if (given / "checkpoints").is_dir():
            return given
        source = settings.get("data.init_args.source")
        return Path("runs", "-".join(filter(None, [self.recipe or "run", source])))

    def _restore(self, name: str | None) -> Path | None:
        """Resolve `ckpt_path`, refuse what would lose a run or score noise, and load the model."""
        if not isinstance(self.model, TrainedModule):
            if self.command not in ("test", "predict"):
                raise UserError("a separation recipe combines trained models; run test or predict")
            if name is not None:
                raise UserError("a separation recipe takes no --ckpt_path; set --model.models")
            return None
        path, checkpoint = find_checkpoint(name, self.run) or (None, None)
        ours = path is not None and path.resolve().parent == self.run.checkpoints.resolve()
        if self.command == "fit" and self.run.has_checkpoints() and not ours:
            raise UserError(
                f"{self.run.path} already holds checkpoints; continue it with --ckpt_path last, "
                "or choose another --trainer.default_root_dir"
            )
        if path is not None and checkpoint is not None:
            if self.command == "fit":
                check_resume(path, checkpoint, self.config.fit.model)
            self.model.restore(checkpoint)
            self.model.restored_for = str(path)
            if self.command != "fit":
                record_network(self.model.model.settings, self.config[self.command].model)
        elif self.command != "fit":
            raise UserError(
                f"{self.command} needs trained weights"
                + (f" and {self.run.path} has no checkpoint" if name else "")
                + "; run fit first, and pass --ckpt_path"
            )
        return path

    def _adjustments(self, options: Namespace, device: torch.device) -> dict[str, object]:
        """Return the Trainer's arguments that take another value to do what they ask for."""
        changes: dict[str, object] = {"use_distributed_sampler": False}
        if self.command != "fit" and options.enable_checkpointing is False:
            changes["enable_checkpointing"] = None  # Only fit saves anyway.
        if device.type == "cpu" and options.precision in (16, "16", "16-mixed"):
            log.warning("Warning: a CPU has no 16-mixed; using bf16-mixed")
            changes["precision"] = "bf16-mixed"
        if self.command in ("test", "predict") and options.precision in (64, "64", "64-true"):
            log.warning("Warning: solvers have no 64-true; using 32-true")
            changes["precision"] = "32-true"
        epoch = getattr(self.datamodule, "steps_per_epoch", math.inf)
        if limit := options.overfit_batches or options.limit_train_batches:
            epoch = min(epoch, limit if isinstance(limit, int) else limit * epoch)
        interval = options.val_check_interval
        if isinstance(interval, int) and interval > epoch and options.check_val_every_n_epoch == 1:
            changes["check_val_every_n_epoch"] = None  # Count the batches across epochs.
        return changes

    def _dump(self, settings: Namespace) -> str:
        settings.compile = self.command == "fit" and settings.compile
        for section in _listed(settings.trainer.callbacks):
            for key, value in section.items():
                if isinstance(value, Enum) and isinstance(value, str):  # As Timer's default is.
                    section[key] = value.value
        return self._parser(self.command).dump(settings, skip_none=False)

    def _loggers(self, settings: Namespace, built: Namespace) -> list[Logger]:
        """Return the CSV logger, W&B's and the user's. A WandbLogger among those sets up W&B's."""
        metrics = "metrics.csv" if self.command == "fit" else f"{self.command}-metrics.csv"
        loggers: list[Logger] = [CsvLogger(self.run.path / metrics)]
        run_id = self.run.wandb_id(create=rank_zero_only.rank == 0)  # type: ignore[attr-defined]
        if built.trainer.logger is False:
            return loggers
        own, kind, others = {}, WandbLogger, []
        given = zip(_listed(built.trainer.logger), _listed(settings.trainer.logger), strict=True)
        for logger, section in given:
            if isinstance(logger, WandbLogger):
                section, kind = section.as_dict(), type(logger)
                own = section.get("init_args", {}) | section.get("dict_kwargs", {})
            elif logger is not True:
                others.append(logger)
        saves = any(isinstance(c, ModelCheckpoint) for c in _listed(built.trainer.callbacks))
        if own.get("log_model") and not saves:
            raise UserError("WandbLogger's log_model uploads a ModelCheckpoint's files; add one")
        resumed = self.command == "fit" and built.ckpt_path  # `RecordConfig` sends its config.
        config = {} if resumed else {self.command: yaml.safe_load(self.config_text)}
        wandb = built.wandb.logger(self.run.path, run_id, config, own, kind)
        return [*loggers, *_listed(wandb), *others]

    def _callbacks(self, options: Namespace) -> list[Callback]:
        own = _listed(options.callbacks)
        callbacks = [Preflight(), RewindMetrics(), Throughput(), AudioExamples(), *own]
        for callback in own:
            if isinstance(callback, ModelCheckpoint):
                refusals.share_folder(callback, self.run)
        has_bar = any(isinstance(callback, ProgressBar) for callback in own)
        if options.enable_progress_bar is not False and not has_bar:
            callbacks.append(TQDMProgressBar(refresh_rate=1 if sys.stdout.isatty() else 100))
        if self.command == "fit":
            if backend := self.config.fit.compile:
                callbacks.append(Compile() if backend is True else Compile(backend))
            if not options.fast_dev_run:
                callbacks.append(RecordConfig(self.run, self.config_text))
        return callbacks

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings, built = self.config[self.command], self.config_init[self.command]
        options, plugins = built.trainer, _listed(built.trainer.plugins)
        if self.datamodule is None:
            raise UserError("the config has no data section; start from a recipe in configs/")
        refusals.check_arguments(options, self.command, [*_listed(options.callbacks), *plugins])
        folder = as_path(settings.trainer.default_root_dir or self._default_folder(settings))
        settings.trainer.default_root_dir, self.run = str(folder), RunFolder(folder)
        path = self._restore(settings.ckpt_path)
        built.ckpt_path, settings.ckpt_path = path and str(path), None

        kwargs |= launch.device_arguments(options)
        device = launch.device_kind(kwargs.get("accelerator", options.accelerator))
        for key, value in self._adjustments(options, device).items():
            kwargs[key] = settings.trainer[key] = value
        self.config_text = self._dump(settings)
        chosen = options.precision or any(isinstance(plugin, Precision) for plugin in plugins)
        if settings.fast_math and not chosen and has_fast_bfloat16(device):
            kwargs["precision"] = "bf16-mixed"
        for plugin in plugins:
            if isinstance(plugin, SLURMEnvironment):  # `RunCheckpoint` requeues in its place.
                built.checkpoint.requeue &= plugin.auto_requeue
                plugin.auto_requeue = False

        trainer = super().instantiate_trainer(
            default_root_dir=folder,
            logger=self._loggers(settings, built),
            plugins=[AtomicCheckpointIO(), *plugins, *launch.cluster_plugins(plugins)],
            callbacks=self._callbacks(options),
            **kwargs,
        )
        family = None
        if isinstance(self.model, TrainedModule):
            family = self.model.model_type.family
            lay_groundwork(trainer)  # Also for a subclass with `configure_callbacks` of its own.
        launch.check_processes(trainer)
        refusals.check_trainer(trainer, self.command, family)
        return trainer

    def after_fit(self) -> None:
        """Say where the run is."""
        if self.trainer.is_global_zero:
            trial = self.config.fit.trainer.fast_dev_run
            print(f"Checkpoints are in {self.run.trial if trial else self.run.checkpoints}")

    def after_test(self) -> None:
        """Keep the config beside the results, and say where they are."""
        if self.trainer.is_global_zero:
            folder = self.model.output_folder
            write_text(folder / "config.yaml", self.config_text)
            print(f"Results are in {folder}")

    after_predict = after_test


def _listed(value: object) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def run(args: Sequence[str]) -> Program:
    """Run one subcommand, and close its W&B run."""
    torch.set_flush_denormal(True)
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    logging.getLogger("lightning.fabric.utilities.seed").setLevel(logging.WARNING)
    status = 1
    try:
        with warnings.catch_warnings():
            for message in HARMLESS:
                warnings.filterwarnings("ignore", message)
            program = Program(args)
        status = 0
        return program
    except Exception as error:
        if (worded := as_user_error(error)) is None:
            raise
        raise worded from None
    finally:
        os.environ.pop("PL_GLOBAL_SEED", None)
        if (wandb := sys.modules.get("wandb")) and wandb.run is not None:
            wandb.finish(status)
