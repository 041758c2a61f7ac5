import re
import traceback
from pathlib import Path

import pytest
import torch
import yaml
from helpers import ROOT, checkpoint, fails, finish, run, start
from probes import callback

from lightning_modules import FlowModule

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit", "--config flow/tiny"),
        ("fit --config flow/tinny", "flow/tiny"),
        ("fit --config flow/tiny --model.network.widht 3", "Did you mean 'width'"),
        ("fit --config flow/tiny --data.batchsize 3", "Did you mean 'batch_size'"),
        ("fit --config flow/tiny --trainer.max_stepz 3", "Did you mean 'max_steps'"),
        ("fit --config flow/tiny --model.network.width x", "network.width"),
        ("fit --config flow/tiny --model.network 3", "must be a mapping"),
        ("fit --config flow/tiny --model.network.width 0", "width is 0"),
        ("fit --config flow/tiny --data.source sqare", "Did you mean 'square'"),
        ("fit --config flow/tiny --trainer.strategy dpp", "dpp"),
        ("fit --config separate/flow-tiny", "run test or predict"),
        ("fit --config posterior/tiny-elbo", "runs/flow-tiny: no such model"),
        ("test --config separate/flow-tiny --model.solver.stepz 3", "Did you mean 'steps'"),
        ("test --config flow/tiny --ckpt_path gone.ckpt", "gone.ckpt: no such checkpoint"),
        ("fit --config flow/tiny --optimizer Adam", "--model.optimization.optimizer"),
        ("fit --config flow/tiny --lr_scheduler=StepLR", "--model.optimization.schedule"),
        ("fit --config flow/tiny --model mine.Mine", "PYTHONPATH=."),
        ("fit --config flow/tiny --data.class_path=", "import path"),
        ("fit --config flow/tiny --ckpt_path a.safetensors", "--model.init_from"),
        ("fit --config flow/tiny --compile inducter", "Did you mean 'inductor'"),
        ("fit --config flow/tiny --checkpoint.monitor val/los", "Did you mean 'val/loss'"),
        ("fit --config flow/tiny --checkpoint.every_minutes=-1", "checkpoint.every_minutes is -1"),
        ('fit --config flow/tiny --model.optimization {"lr":1,"lr":2}', "lr is given twice"),
        ("fit --config flow/tiny --model.solver.rate 1", "unknown model setting 'solver'"),
        ("separate a.wav --model gone", "gone: no such model"),
        ("export gone.ckpt -o a.pt", ".safetensors"),
        ("evaluate gone gone", "gone: no such folder"),
        ("seperate", "separate"),
    ],
)
def test_a_mistake_gets_one_line(args, message):
    printed = fails(*args.split())
    assert message in printed and printed.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_saved_on_windows(encoding, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = (ROOT / "configs/flow/tiny.yaml").read_text().replace("3.0e-3", "1e-4")
    text = text.replace("max_steps: 20", "max_steps: 1, default_root_dir: ~/läuft").replace(
        "\n", "\r\n\r\n"
    )
    Path("mine.yaml").write_bytes(text.encode(encoding))
    run("fit", "--config", "~/mine.yaml")
    assert checkpoint("läuft")["lr_schedulers"][0]["base_lrs"][0] == 1e-4


def test_a_null_after_an_equals_sign():
    run(*FIT, "--trainer.max_steps", 1, "--model.optimization.steps=null")
    recorded = yaml.safe_load(Path("run/config.yaml").read_text())
    assert recorded["model"]["init_args"]["optimization"]["steps"] is None


@pytest.mark.slow
def test_accents_and_greek_under_an_ascii_locale():
    Path("mine.yaml").write_text("# réglé\nextends: separate/lqvae-tiny\n", encoding="utf-8")
    Path("trainer.yaml").write_text("# été\nmax_steps: 7\n", encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    flags = ["--config", "mine.yaml", "--trainer", "trainer.yaml"]
    Path("both.py").write_text(
        "import contextlib, sys, cli\n"
        "for last in ('--print_config', '--help'):\n"
        "    with contextlib.suppress(SystemExit):\n"
        "        cli.main([*sys.argv[1:], last])\n"
        "print('\\u03b1')\n"
    )
    printed = finish(start("test", *flags, script="both.py", **ascii_only))
    assert "max_steps: 7" in printed and printed.endswith("\\u03b1\n")


def test_overfitting_repeats_the_same_batches():
    run(*FIT, "--trainer.max_steps", 4, "--trainer.overfit_batches", 2, *callback("Recorder"))
    a, b, c, d = torch.load("run/rank0.pt")["items"]
    assert torch.equal(a, c) and torch.equal(b, d) and not torch.equal(a, b)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "line"),
    [
        (
            torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has"),
            "out of memory when 2.00 GiB more were needed; lower --data.batch_size",
        ),
        (
            TypeError("Cannot convert a MPS Tensor to float64 dtype as the MPS framework"),
            "needs float64, which MPS lacks; pass --trainer.accelerator cpu",
        ),
    ],
)
def test_a_devices_limit_gets_one_line_and_a_fault_keeps_its_traceback(error, line, monkeypatch):
    def losses(self, batch):
        raise error

    monkeypatch.setattr(FlowModule, "losses", losses)
    printed = fails(*FIT)
    assert line in printed and printed.count("\n") == 1
    error = RuntimeError("shapes differ")
    with pytest.raises(RuntimeError, match="shapes differ"):
        run(*FIT)


BUGGY = """
from lightning.pytorch import Callback
from lightning_modules import FlowModule
IMPORTING
class Mine(FlowModule):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        CONSTRUCTING
    def losses(self, batch):
        TRAINING
"""


@pytest.mark.parametrize(
    ("place", "bug", "kind"),
    [
        ("IMPORTING", "import helpers_of_mine", ModuleNotFoundError),
        ("IMPORTING", "Callback.nothing", AttributeError),
        ("CONSTRUCTING", "len(5)", TypeError),
        ("CONSTRUCTING", "int('x')", ValueError),
        ("CONSTRUCTING", "self.nothing", AttributeError),
        ("TRAINING", "import helpers_of_mine", ModuleNotFoundError),
        ("TRAINING", "self.log('many', batch['sources'])", ValueError),
    ],
)
def test_a_users_bug_keeps_its_traceback(place, bug, kind, monkeypatch, tmp_path):
    code = re.sub("IMPORTING|CONSTRUCTING|TRAINING", "pass", BUGGY.replace(place, bug))
    Path(f"{tmp_path.name}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(kind) as caught:
        run(*FIT, "--model", f"{tmp_path.name}.Mine")
    assert bug in [frame.line for frame in traceback.extract_tb(caught.tb)]
