"""If one of these fails after an upgrade, mend `lightning_modules/internals.py`, and only that."""

import ast
import inspect
from pathlib import Path

import lightning
import pytest
from helpers import ROOT
from jsonargparse import ArgumentError, ArgumentParser
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import WeightAveraging
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.strategies import DDPStrategy

from lightning_modules import FlowModule, internals
from lightning_modules.optimization.settings import Optimization

CHANGED = (
    f"Lightning {lightning.__version__} has changed {{}}; adapt lightning_modules/internals.py"
)


def trainer(**options):
    return Trainer(accelerator="cpu", logger=False, **options)


def epoch_loop():
    return trainer().fit_loop.epoch_loop


#: An object, a private attribute that we read or replace, and the method of theirs that uses it.
USED = [
    (lightning.LightningModule, "_trainer", "__getstate__"),
    (lambda: trainer().fit_loop, "_data_source", "setup_data"),
    (epoch_loop, "max_steps", "_is_training_done"),
    (epoch_loop, "_batches_that_stepped", "on_advance_end"),
    (epoch_loop, "_broadcast_sigterm_tensor", "advance"),
    (trainer, "_signal_connector", "_teardown"),
    (lambda: trainer()._signal_connector, "_original_handlers", "teardown"),
    (
        lambda: trainer()._signal_connector,
        "_get_current_signal_handlers",
        "register_signal_handlers",
    ),
    (DDPStrategy, "_start_method", "_configure_launcher"),
    (WeightAveraging, "_average_model", "setup"),
    (WeightAveraging, "_use_buffers", "setup"),
    (lambda: WandbLogger(offline=True), "_wandb_init", "experiment"),
    (lambda: trainer(devices=2, strategy="ddp").strategy.launcher, "procs", "launch"),
]


@pytest.mark.parametrize(("make", "name", "user"), USED, ids=[row[1] for row in USED])
def test_a_private_attribute_still_exists_and_counts(make, name, user):
    owner = make()
    assert hasattr(owner, name), CHANGED.format(name)
    method = getattr(type(owner), user, None)
    method = getattr(method, "fget", method)
    assert method and name in inspect.getsource(method), CHANGED.format(f"the use of {name}")


@pytest.mark.parametrize(
    "name", ["_parser", "_parse_ckpt_path", "_subcommand_parsers", "_subcommand_method_arguments"]
)
def test_the_clis_private_names(name):
    assert f"self.{name}" in inspect.getsource(LightningCLI), CHANGED.format(f"LightningCLI.{name}")


def test_what_the_trainer_is_asked():
    assert internals.validates_by_clock(trainer(val_check_interval="00:00:01:00"))
    assert not internals.validates_by_clock(trainer())
    limited = trainer()
    internals.limit_steps(limited, 7)
    assert limited.max_steps == 7, CHANGED.format("where max_steps is kept")


@pytest.mark.parametrize(
    ("args", "wanted"),
    [
        ("", {"lacks_model": True}),
        ("--model lightning_modules.FlowModule --sed 1", {"unknown_key": "sed"}),
        ("--model lightning_modules.FlowModule --model.x 1", {"unknown_key": "model.x"}),
        ('--model FlowModule --group {"x":1}', {"unknown_key": "group.x"}),
        ("--model nowhere.Mine", {"missing_module": "nowhere", "scope": "model"}),
        ("--model.class_path=", {"lacks_class": True}),
        ("--group.lr x", {"scope": "group.lr", "cause": "Expected a float. Got value: x"}),
    ],
)
def test_the_wording_of_jsonargparses_errors(args, wanted):
    parser = ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(FlowModule, "model", required=True)
    parser.add_class_arguments(Optimization, "group")
    with pytest.raises(ArgumentError) as error:
        parser.parse_args(args.split())
    found = internals.read_complaint(str(error.value))._asdict()
    assert found.items() >= wanted.items(), f"jsonargparse now says: {error.value}"


def test_a_limit_of_one_batch_stays_an_integer():
    parser = LightningArgumentParser()
    parser.add_lightning_class_args(Trainer, "trainer")
    internals.keep_whole_numbers(parser)
    for text in ("1", "1.0"):
        limit = parser.parse_args(["--trainer.limit_test_batches", text]).trainer.limit_test_batches
        assert repr(limit) == text, "jsonargparse has changed where an argument keeps its type"


def names_in(tree):
    """Yield the names that a file reads, defines or imports, which may be private ones."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("torch", "os"):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            yield str(getattr(node.args[1], "value", ""))
        elif isinstance(node, ast.ClassDef):
            yield from (part.name for part in node.body if isinstance(part, ast.FunctionDef))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(("lightning.", "jsonarg")):
            yield from (*node.module.split("."), *(alias.name for alias in node.names))


def test_no_other_module_uses_a_private_name_of_theirs():
    owners = [trainer(), trainer().fit_loop, epoch_loop(), DDPStrategy(), WeightAveraging()]
    owners += [
        WandbLogger(offline=True),
        LightningCLI,
        ArgumentParser(),
        lightning.LightningModule(),
    ]
    theirs = {name for owner in owners for name in dir(owner) if name[0] == "_" != name[1:2]}
    found = {
        (path.name, name)
        for package in ("lightning_modules", "datamodules")
        for path in (ROOT / package).rglob("*.py")
        for name in names_in(ast.parse(path.read_text(encoding="utf-8")))
        if name in theirs
    }
    assert {file for file, _ in found} == {Path(internals.__file__).name}, sorted(found)
