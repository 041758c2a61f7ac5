"""The LightningCLI behind fit, validate, test and predict."""

import logging
import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from enum import Enum
from typing import Any, cast

import torch
import yaml
from jsonargparse import Namespace
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.cli import ArgsType, LightningArgumentParser
from lightning.pytorch.plugins import Precision
from lightning.pytorch.plugins.environments import SLURMEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from lightning_modules.callbacks.checkpointing import AtomicCheckpointIO, RunCheckpoint
from lightning_modules.callbacks.compatibility import add_compatibility
from lightning_modules.callbacks.recording import RecordConfig
from lightning_modules.callbacks.separating import Separation
from lightning_modules.callbacks.total_batch import TotalBatch
from lightning_modules.command_line import launch, refusals
from lightning_modules.command_line import trainer_parts as parts
from lightning_modules.command_line.arguments import causes, parse, raised_by
from lightning_modules.command_line.configs import expand_configs, listed, prints_config
from lightning_modules.command_line.resuming import choose_folders, restore_module
from lightning_modules.internals import HARMLESS_WARNINGS, SubcommandCli, keep_whole_numbers
from lightning_modules.loggers.guarding import close_wandb
from lightning_modules.loggers.wandb import Wandb
from lightning_modules.scoring.evaluation import EvaluatedModule
from lightning_modules.training import TrainedModule
from priorsep.errors import UserError, one_line
from priorsep.files import write_text
from priorsep.runtime.devices import has_fast_bfloat16
from priorsep.runtime.precision import tf32
from priorsep.settings import as_stored

TRAINER_DEFAULTS = {
    "use_distributed_sampler": False,  # The DataModules shard by themselves.
    "inference_mode": False,  # Solvers take gradients inside `test_step`.
    "enable_model_summary": False,
    "num_sanity_val_steps": 1,
}


class Program(SubcommandCli):
    """LightningCLI with run folders. `args` start with the subcommand."""

    def __init__(self, args: Sequence[str]) -> None:
        args, self.recipe = expand_configs(args)
        self.command = args[0]
        self.shares_parser = not prints_config(args)
        with ExitStack() as self._held:
            super().__init__(
                EvaluatedModule,
                LightningDataModule,
                subclass_mode_model=True,
                subclass_mode_data=True,
                args=args,
                parser_kwargs={"prog": "priorsep", "exit_on_error": False},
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
        keep_whole_numbers(parser)
        parser.add_lightning_class_args(RunCheckpoint, "checkpoint")
        parser.add_argument("--wandb", type=Wandb, default=Wandb())
        parser.add_argument("--separation", type=Separation, default=Separation())
        parser.add_argument(
            "--fast_math",
            type=bool,
            default=False,
            help="Unless trainer.precision is set, use bf16-mixed where the hardware has it.",
        )
        parser.add_argument(
            "--tf32",
            type=bool,
            default=True,
            help="On a GPU, speed up the networks' float32 products by keeping only ten bits.",
        )
        parser.add_argument(
            "--split_batch",
            type=bool,
            default=False,
            help="data.batch_size × trainer.accumulate_grad_batches is the total batch, which the "
            "devices divide among them. Otherwise it is each device's.",
        )
        parser.add_argument(
            "--compile",
            type=bool | str,
            default=False,
            help="Run fit's training steps through torch.compile: true, or a backend's name.",
        )

    def parse_arguments(self, parser: LightningArgumentParser, args: ArgsType) -> None:
        self.config = parse(parser, self.subcommand_parser(self.command), cast(list[str], args))

    def _has_checkpoint(self) -> bool:
        """Tell whether a stored run is meant, whose config may hold settings without effect."""
        settings = self.config[self.command]
        if settings.ckpt_path == "last":
            return choose_folders(self.command, settings, self.recipe)[1].has_checkpoints()
        return settings.ckpt_path is not None

    def instantiate_classes(self) -> None:
        try:
            with as_stored(logging.WARNING) if self._has_checkpoint() else nullcontext():
                super().instantiate_classes()
        except ValueError as error:  # jsonargparse wraps what a constructor raises.
            failure = causes(error)[-1]
            if raised_by(failure, "jsonargparse"):
                raise UserError(f"a section does not fit its class: {one_line(failure)}") from None
            raise failure from failure.__cause__

    def _open_run(self, settings: Namespace, built: Namespace) -> None:
        """Choose the run folder, lock it for a `fit`, and load the checkpoint."""
        self.run, trained = choose_folders(self.command, settings, self.recipe)
        settings.trainer.default_root_dir = str(self.run.path)
        if self.command == "fit" and launch.is_first_process():
            self._held.enter_context(self.run.locked())
        path = restore_module(self.command, self.model, settings, trained)
        built.ckpt_path = path and str(path)
        # A test's config names the weights that it scored. A run's config starts it afresh.
        settings.ckpt_path = None if self.command == "fit" else built.ckpt_path

    def _dump(self, settings: Namespace) -> str:
        for section in listed(settings.trainer.callbacks):
            for key, value in section.items():
                if isinstance(value, Enum) and isinstance(value, str):  # As Timer's default is.
                    section[key] = value.value
        parser = self.subcommand_parser(self.command)
        return parser.dump(settings, skip_none=False, skip_validation=True)

    def check_settings(self) -> None:
        """Refuse what needs neither a device nor the run folder to be seen."""
        options = self.config_init[self.command].trainer
        if self.datamodule is None:
            raise UserError("the config has no data section; start from a recipe in configs/")
        given = listed(options.callbacks) + listed(options.plugins)
        refusals.check_arguments(options, self.command, given)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings = self.config[self.command]
        built = self.config_init[self.command]
        options = built.trainer
        plugins = listed(options.plugins)
        self.check_settings()
        self._open_run(settings, built)

        kwargs |= launch.device_arguments(options)
        device = launch.device_kind(kwargs.get("accelerator", options.accelerator))
        for key, value in parts.adjustments(self.command, built, device).items():
            kwargs[key] = settings.trainer[key] = value
        self._held.enter_context(tf32(device, settings.tf32))
        settings.compile = self.command == "fit" and settings.compile
        self._record = RecordConfig(self.run, self._dump(settings))
        chosen = options.precision or any(isinstance(plugin, Precision) for plugin in plugins)
        if settings.fast_math and not chosen and has_fast_bfloat16(device):
            kwargs["precision"] = "bf16-mixed"
        for plugin in plugins:
            if isinstance(plugin, SLURMEnvironment):  # `RunCheckpoint` requeues in its place.
                built.checkpoint.requeue &= plugin.auto_requeue
                plugin.auto_requeue = False

        config = yaml.safe_load(self._record.text)
        total = [TotalBatch()] if self.command == "fit" and settings.split_batch else []
        kwargs["default_root_dir"] = self.run.path
        kwargs["logger"] = parts.loggers(self.command, settings, built, self.run, config)
        cluster = launch.cluster_plugins(plugins, options)
        kwargs["plugins"] = [AtomicCheckpointIO(), *plugins, *cluster]
        callbacks = parts.callbacks(built, self.run, settings.compile)
        kwargs["callbacks"] = [*callbacks, *total, self._record]
        try:
            trainer = super().instantiate_trainer(**kwargs)
        except (MisconfigurationException, ValueError, ModuleNotFoundError) as error:
            if not raised_by(error, "lightning"):
                raise  # A user's plugin or strategy has failed.
            raise UserError(f"trainer: {one_line(error)}") from None
        if isinstance(self.model, TrainedModule):
            add_compatibility(trainer)  # Also for a subclass with `configure_callbacks` of its own.
        launch.check_processes(trainer)
        refusals.check_trainer(trainer, self.command, self.model)
        for callback in total:
            callback.divide(trainer, self.datamodule)
        return trainer

    def before_fit(self) -> None:
        """Obey signals also in a DataModule's `prepare_data` and `setup`."""
        self.config_init.fit.checkpoint.early_setup(self.trainer, self.model, "fit")

    def after_fit(self) -> None:
        """Say where the run is."""
        if self.trainer.is_global_zero:
            trial = self.config.fit.trainer.fast_dev_run
            print(f"Checkpoints are in {self.run.trial if trial else self.run.checkpoints}")

    def after_test(self) -> None:
        """Keep the config beside the results, and say where they are."""
        if self.trainer.is_global_zero:
            folder = self.model.output_folder
            write_text(folder / "config.yaml", self._record.text)
            print(f"Results are in {folder}")

    after_predict = after_test


def run(args: Sequence[str]) -> Program:
    """Run one subcommand, and close its W&B run."""
    torch.set_flush_denormal(True)
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    logging.getLogger("lightning.fabric.utilities.seed").setLevel(logging.WARNING)
    status = 1
    try:
        with warnings.catch_warnings():
            for message in HARMLESS_WARNINGS:
                warnings.filterwarnings("ignore", message)
            program = Program(args)
        status = 0
        return program
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else 1
        raise
    finally:
        os.environ.pop("PL_GLOBAL_SEED", None)
        close_wandb(status)
