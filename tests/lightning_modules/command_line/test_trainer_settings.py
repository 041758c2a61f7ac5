"""All that Lightning ships trains and leaves checkpoints that load, or is refused at once."""

import contextlib
import importlib.util
import inspect
import io
import json
import shlex
import typing
from pathlib import Path

import pytest
import torch
import yaml
from lightning.fabric.plugins.precision.precision import _PRECISION_INPUT_STR
from lightning.pytorch import Trainer, callbacks, loggers
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from probes import shipped

import cli
import priorsep
from lightning_modules import FlowModule
from lightning_modules.internals import validates_by_clock

FIT = shlex.split(
    "fit --config flow/tiny --trainer.default_root_dir run --trainer.max_steps 4 "
    "--data.steps_per_epoch 2 --data.validation_items 2 --trainer.log_every_n_steps 1 "
    "--model.network.blocks 1 --model.network.flows 1 --model.network.layers 1"
)
WORKS = None


def unless_missing(package):
    return WORKS if importlib.util.find_spec(package) else package


def instance(name, **arguments):
    return json.dumps({"class_path": name, "init_args": arguments})


def one(trainer, name):
    (found,) = (c for c in trainer.callbacks if isinstance(c, getattr(callbacks, name)))
    return found


def recorded_config():
    return Path("run/config.yaml").read_text()


#: Argument, value, and a part of the refusal.
ARGUMENTS = [
    ("accelerator", "cpu", WORKS),
    ("accelerator", "cuda", "not available"),
    ("accelerator", "tpu", "xla"),
    ("strategy", "single_device", WORKS),
    ("strategy", "ddp_spawn", "use ddp"),
    ("strategy", "ddp_fork", "fork"),
    ("strategy", "fsdp", "fsdp"),
    ("strategy", "deepspeed", "eep"),
    ("strategy", instance("ModelParallelStrategy"), "use ddp"),
    ("devices", 0, "devices"),
    ("num_nodes", 2, "srun or torchrun"),
    ("precision", "32-true", WORKS),
    ("precision", "64-true", WORKS),
    ("precision", "bf16-mixed", WORKS),
    ("precision", "16-mixed", WORKS),
    ("precision", "16-true", "bf16-mixed"),
    ("precision", "bf16-true", "bf16-mixed"),
    ("precision", "transformer-engine", "bf16-mixed"),
    ("precision", "transformer-engine-float16", "bf16-mixed"),
    ("logger", "false", WORKS),
    ("callbacks", instance("probes.Hoarder"), "Hoarder.state_dict()['seen'] is a"),
    ("fast_dev_run", 2, WORKS),
    ("max_epochs", 1, WORKS),
    ("max_epochs", 0, "before its first step"),
    ("min_epochs", 3, WORKS),
    ("max_steps", 0, "before its first step"),
    ("min_steps", 9, WORKS),
    ("max_time", "00:01:00:00", WORKS),
    ("max_time", "00:00:00:00", "before its first step"),
    ("max_time", "soon", "DD:HH:MM:SS"),
    ("limit_train_batches", 1, WORKS),
    ("limit_train_batches", 0, "before its first step"),
    ("limit_train_batches", 0.1, "limit_train_batches"),
    ("limit_val_batches", 0, WORKS),
    ("limit_test_batches", 1, WORKS),
    ("limit_predict_batches", -1, "limit_predict_batches"),
    ("overfit_batches", 1, WORKS),
    ("val_check_interval", 3, WORKS),
    ("val_check_interval", 0.5, WORKS),
    ("val_check_interval", "00:00:00:01", WORKS),
    ("check_val_every_n_epoch", 5, WORKS),
    ("check_val_every_n_epoch", 0, "check_val_every_n_epoch is 0"),
    ("num_sanity_val_steps", -1, WORKS),
    ("log_every_n_steps", 0, WORKS),
    ("enable_checkpointing", "false", "leave no model"),
    ("enable_progress_bar", "false", WORKS),
    ("enable_model_summary", "true", WORKS),
    ("accumulate_grad_batches", 3, WORKS),
    ("accumulate_grad_batches", 0, "accumulate_grad_batches"),
    ("gradient_clip_val", "null", WORKS),
    ("gradient_clip_algorithm", "value", WORKS),
    ("gradient_clip_algorithm", "size", "gradient_clip_algorithm"),
    ("deterministic", "true", WORKS),
    ("benchmark", "false", WORKS),
    ("inference_mode", "true", WORKS),
    ("use_distributed_sampler", "true", WORKS),
    ("profiler", "simple", WORKS),
    ("profiler", "advanced", WORKS),
    ("profiler", "pytorch", WORKS),
    ("profiler", "xla", "xla"),
    ("detect_anomaly", "true", WORKS),
    ("barebones", "true", "leave no model"),
    ("plugins", "AsyncCheckpointIO", "atomically"),
    ("plugins", instance("HalfPrecision"), "bf16-mixed"),
    ("sync_batchnorm", "true", WORKS),
    ("reload_dataloaders_every_n_epochs", 1, WORKS),
    ("default_root_dir", "memory://run", "URL"),
    ("enable_autolog_hparams", "false", WORKS),
    ("model_registry", "mine", "export"),
]
CALLBACKS = [
    ("BackboneFinetuning", {}, "init_from"),
    ("BaseFinetuning", {}, "base class"),
    ("BasePredictionWriter", {}, "base class"),
    ("BatchSizeFinder", {}, "--data.batch_size"),
    ("lightning.pytorch.callbacks.Callback", {}, WORKS),
    ("Checkpoint", {}, WORKS),
    ("DeviceStatsMonitor", {}, unless_missing("psutil")),
    ("EarlyStopping", {"monitor": "val/nll/saw", "min_delta": 9, "patience": 1}, WORKS),
    ("EarlyStopping", {"monitor": "train/loss"}, WORKS),
    ("EarlyStopping", {"monitor": "val_loss"}, "Did you mean 'val/loss'"),
    ("EMAWeightAveraging", {}, WORKS),
    ("GradientAccumulationScheduler", {"scheduling": {1: 2}}, WORKS),
    ("LambdaCallback", {}, WORKS),
    ("LearningRateFinder", {}, "--model.optimization.lr"),
    ("LearningRateMonitor", {"log_momentum": True, "log_weight_decay": True}, WORKS),
    ("ModelCheckpoint", {"monitor": "val/loss", "save_last": "link"}, WORKS),
    ("ModelCheckpoint", {"save_weights_only": True, "save_last": True}, WORKS),
    ("ModelCheckpoint", {"monitor": "loss"}, "val/loss"),
    ("ModelCheckpoint", {"filename": "best"}, "--checkpoint.monitor"),
    ("ModelPruning", {"pruning_fn": "l1_unstructured"}, "renames"),
    ("ModelSummary", {}, WORKS),
    ("OnExceptionCheckpoint", {"dirpath": "run"}, WORKS),
    ("ProgressBar", {}, "base class"),
    ("RichModelSummary", {}, unless_missing("rich")),
    ("RichProgressBar", {}, unless_missing("rich")),
    ("SpikeDetection", {"warmup": 9}, WORKS),
    ("StochasticWeightAveraging", {"swa_lrs": 0.01}, "WeightAveraging"),
    ("ThroughputMonitor", {"batch_size_fn": "probes.batch_size"}, WORKS),
    ("Timer", {"duration": "00:01:00:00"}, WORKS),
    ("TQDMProgressBar", {}, WORKS),
    ("WeightAveraging", {}, WORKS),
]
LOGGERS = [
    ("CSVLogger", {"save_dir": "logs"}, WORKS),
    ("TensorBoardLogger", {"save_dir": "logs"}, unless_missing("tensorboard")),
    ("WandbLogger", {"project": "mine"}, WORKS),
    ("WandbLogger", {"log_model": True}, "ModelCheckpoint"),
    ("lightning.pytorch.loggers.Logger", {}, "Logger"),
]
#: How to see that a value which works has had its effect, where the Trainer's attribute of the
#: same name does not show it. `seen` has the numbers of training batches and of validations.
EFFECTS = {
    "accelerator=cpu": lambda t, seen: t.strategy.root_device.type == "cpu",
    "strategy=single_device": lambda t, seen: type(t.strategy).__name__ == "SingleDeviceStrategy",
    "precision=16-mixed": lambda t, seen: t.precision == "bf16-mixed",
    "logger=false": lambda t, seen: [type(x).__name__ for x in t.loggers] == ["CsvLogger"],
    "fast_dev_run=2": lambda t, seen: seen == (2, 1),
    "gradient_clip_algorithm=value": lambda t, seen: t.gradient_clip_algorithm == "value",
    "max_epochs=1": lambda t, seen: seen == (2, 1),
    "max_time=00:01:00:00": lambda t, seen: 3000 < one(t, "Timer").time_remaining() <= 3600,
    "limit_train_batches=1": lambda t, seen: seen == (4, 4),
    "limit_val_batches=0": lambda t, seen: seen == (4, 0),
    "overfit_batches=1": lambda t, seen: seen == (4, 4),
    "val_check_interval=3": lambda t, seen: seen == (4, 2) and t.val_check_batch == 3,
    "val_check_interval=0.5": lambda t, seen: seen == (4, 4),
    "val_check_interval=00:00:00:01": lambda t, seen: validates_by_clock(t),
    "check_val_every_n_epoch=5": lambda t, seen: seen[1] <= 1,
    "num_sanity_val_steps=-1": lambda t, seen: t.num_sanity_val_steps == float("inf"),
    "enable_progress_bar=false": lambda t, seen: t.progress_bar_callback is None,
    "enable_model_summary=true": lambda t, seen: one(t, "ModelSummary"),
    "accumulate_grad_batches=3": lambda t, seen: seen[0] == 8,
    "deterministic=true": lambda t, seen: torch.are_deterministic_algorithms_enabled(),
    "benchmark=false": lambda t, seen: not torch.backends.cudnn.benchmark,
    "inference_mode=true": lambda t, seen: t.test_loop.inference_mode,
    # The DataModules shard by themselves, and the config says so.
    "use_distributed_sampler=true": lambda t, seen: "sampler: false" in recorded_config(),
    "profiler=simple": lambda t, seen: type(t.profiler).__name__ == "SimpleProfiler",
    "profiler=advanced": lambda t, seen: type(t.profiler).__name__ == "AdvancedProfiler",
    "profiler=pytorch": lambda t, seen: type(t.profiler).__name__ == "PyTorchProfiler",
    "detect_anomaly=true": lambda t, seen: t._detect_anomaly,
    "sync_batchnorm=true": lambda t, seen: t._accelerator_connector._layer_sync is not None,
}
#: Clients of other services. They are tried only where their absence keeps them off the network.
SERVICES = {
    "CometLogger": ("comet_ml", "comet"),
    "LitLogger": ("litlogger", "LitLogger"),
    "MLFlowLogger": ("mlflow", "mlflow"),
}
LOGGERS += [
    (name, {}, hint) for name, (package, hint) in SERVICES.items() if unless_missing(package)
]

CASES = [pytest.param([f"--trainer.{k}", v], r, id=f"{k}={v}"[:40]) for k, v, r in ARGUMENTS]
CASES += [pytest.param(shipped(k, **v), r, id=k) for k, v, r in CALLBACKS]
CASES += [pytest.param(["--trainer.logger", instance(k, **v)], r, id=k) for k, v, r in LOGGERS]


def test_the_tables_cover_all_that_lightning_ships():
    def names(table):
        return {row[0].rpartition(".")[2] for row in table}

    assert names(ARGUMENTS) == inspect.signature(Trainer).parameters.keys()
    assert names(CALLBACKS) == set(callbacks.__all__)
    assert names(LOGGERS) | SERVICES.keys() == set(loggers.__all__)
    assert {row[1] for row in ARGUMENTS} >= set(typing.get_args(_PRECISION_INPUT_STR))


def has_taken_effect(flag, value, trainer, seen):
    name = flag.removeprefix("--trainer.")
    if effect := EFFECTS.get(f"{name}={value}"):
        return effect(trainer, seen)
    if name not in ("callbacks+", "logger"):
        wanted = yaml.safe_load(str(value))
        return repr(getattr(trainer, name)) == repr(wanted)  # 1.0 is not 1.
    kind = json.loads(value)["class_path"].rpartition(".")[2]
    if kind == "WandbLogger":  # W&B is disabled here; test_wandb.py follows this one.
        return "project: mine" in recorded_config()
    return kind in [type(part).__name__ for part in (*trainer.callbacks, *trainer.loggers)]


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "refusal"), CASES)
def test_it_takes_effect_or_is_refused_before_training(flags, refusal, monkeypatch):
    steps = []
    validations = []
    step = FlowModule.training_step

    def note_step(self, batch):
        steps.append(self.trainer)
        return step(self, batch)

    def note_validation(self):
        validations.append(not self.trainer.sanity_checking)

    monkeypatch.setattr(FlowModule, "training_step", note_step)
    monkeypatch.setattr(FlowModule, "on_validation_epoch_start", note_validation)
    try:
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            status = cli.main([*FIT, *map(str, flags)])
        seen = (len(steps), sum(validations))
        effective = status == 0 and has_taken_effect(*flags, steps[0], seen)
    except (MisconfigurationException, ModuleNotFoundError) as error:  # Lightning's own refusal.
        status = 1
        print("error:", *str(error).split(), file=errors)
    finally:
        torch.use_deterministic_algorithms(False)
    stored = list(Path().rglob("*.ckpt"))
    if refusal is WORKS:
        assert status == 0, errors.getvalue()
        assert effective, seen
        assert steps and stored and all(priorsep.load_model(path) for path in stored)
        if "--trainer.fast_dev_run" not in flags:
            assert {"last.ckpt", "best.ckpt"} <= {path.name for path in stored}
    else:
        assert status == 1 and not steps and not stored and not list(Path().rglob("config*"))
        line = errors.getvalue().splitlines()[-1]
        assert line.startswith("error: ") and refusal and refusal in line
