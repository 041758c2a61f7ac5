"""The LightningCLI behind fit, validate, test and predict."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import torch
import yaml
from jsonargparse import Namespace
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.cli import ArgsType, LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins.environments import SLURMEnvironment
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from lightning_modules.callbacks.checkpointing import AtomicCheckpointIO, RunCheckpoint
from lightning_modules.callbacks.monitoring import AudioExamples, Throughput
from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.command_line.arguments import Parser, expand_configs, explain, parse
from lightning_modules.evaluation import EvaluatedModule
from lightning_modules.loggers.csv import CsvLogger, RewindMetrics
from lightning_modules.loggers.wandb import Wandb
from lightning_modules.training import TrainedModule
from priorsep import storage
from priorsep.devices import has_fast_bfloat16
from priorsep.errors import UserError
from priorsep.files import as_path, write_text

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

    def _find_checkpoint(self, name: str | None) -> tuple[Path, dict[str, Any]] | None:
        if name is None:
            return None
        if name == "last":
            return self.run.newest()
        path = self.run.best if name == "best" else as_path(name)
        path = storage.find_model(path) if path.is_dir() else path
        return path, storage.read_checkpoint(path)

    def _restore(self, name: str | None) -> Path | None:
        """Resolve `ckpt_path`, refuse what would lose a run or score noise, and load the model."""
        if not isinstance(self.model, TrainedModule):
            if self.command not in ("test", "predict"):
                raise UserError("a separation recipe combines trained models; run test or predict")
            if name is not None:
                raise UserError("a separation recipe takes no --ckpt_path; set --model.models")
            return None
        path, checkpoint = self._find_checkpoint(name) or (None, None)
        ours = path is not None and path.resolve().parent == self.run.checkpoints.resolve()
        if self.command == "fit" and self.run.has_checkpoints() and not ours:
            raise UserError(
                f"{self.run.path} already holds checkpoints; continue it with --ckpt_path last, "
                "or choose another --trainer.default_root_dir"
            )
        if checkpoint is not None:
            self.model.restore(checkpoint)
        elif self.command != "fit":
            raise UserError(
                f"{self.command} needs trained weights"
                + (f" and {self.run.path} has no checkpoint" if name else "")
                + "; run fit first, and pass --ckpt_path"
            )
        return path

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings, built = self.config[self.command], self.config_init[self.command]
        if self.datamodule is None:
            raise UserError("the config has no data section; start from a recipe in configs/")
        folder = as_path(settings.trainer.default_root_dir or self._default_folder(settings))
        settings.trainer.default_root_dir, self.run = str(folder), RunFolder(folder)
        path = self._restore(settings.ckpt_path)
        built.ckpt_path, settings.ckpt_path = path and str(path), None
        self.config_text = self._parser(self.command).dump(settings, skip_none=False)

        first = rank_zero_only.rank == 0  # type: ignore[attr-defined]
        run_id = self.run.wandb_id(create=first)
        if first and self.command == "fit":
            self.run.keep_config(self.config_text)
        metrics = "metrics.csv" if self.command == "fit" else f"{self.command}-metrics.csv"
        options = built.trainer
        config = {self.command: yaml.safe_load(self.config_text)}
        wandb = built.wandb.logger(folder, run_id, config) if options.logger is not False else None
        extra = [] if isinstance(options.logger, bool) else _listed(options.logger)
        loggers = [CsvLogger(folder / metrics), *_listed(wandb), *extra]

        plugins: list[Any] = [AtomicCheckpointIO(), *_listed(options.plugins)]
        if SLURMEnvironment.detect():  # Lightning's requeueing writes and loads files of its own.
            plugins.append(SLURMEnvironment(auto_requeue=False))
        callbacks = [RewindMetrics(), Throughput(), AudioExamples(), *_listed(options.callbacks)]
        if options.enable_progress_bar is not False:
            callbacks.append(TQDMProgressBar(refresh_rate=1 if sys.stdout.isatty() else 100))
        if settings.fast_math and options.precision is None and has_fast_bfloat16():
            kwargs["precision"] = "bf16-mixed"
        return super().instantiate_trainer(
            default_root_dir=folder, logger=loggers, plugins=plugins, callbacks=callbacks, **kwargs
        )

    def after_fit(self) -> None:
        """Say where the run is."""
        if self.trainer.is_global_zero:
            print(f"Checkpoints are in {self.run.checkpoints}")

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
    except MisconfigurationException as error:
        raise UserError(f"trainer settings: {error}") from None
    finally:
        os.environ.pop("PL_GLOBAL_SEED", None)
        if (wandb := sys.modules.get("wandb")) and wandb.run is not None:
            wandb.finish(status)
