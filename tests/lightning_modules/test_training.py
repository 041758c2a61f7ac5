"""The training step, and what a user's subclass may expect."""

import inspect
import json
from pathlib import Path

import pytest
import torch
from helpers import ROOT, TINY, checkpoint, fails, run, same_tensors
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging
from probes import SavesHyperparameters, callback
from torch.overrides import TorchFunctionMode

import priorsep
from datamodules import ToyData
from lightning_modules import FlowModule
from lightning_modules.training import TrainedModule
from priorsep.models.flow import FlowSettings

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run", "--ckpt_path", "last"]
LAST = "run/checkpoints/last.ckpt"
FLOAT16 = ["--trainer.plugins", json.dumps({"class_path": "probes.CpuFloat16"})]


class Reads(TorchFunctionMode):
    """Lists the lines of ours that would make the CPU wait for a GPU."""

    WAITING = ("item", "tolist", "cpu", "numpy", "nonzero", "__bool__", "__float__", "__int__")

    def __init__(self):
        super().__init__()
        self.lines = []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if getattr(function, "__name__", "") in self.WAITING:
            caller = inspect.currentframe().f_back
            path = Path(caller.f_code.co_filename)
            if any(path.is_relative_to(ROOT / part) for part in ("priorsep", "lightning_modules")):
                self.lines.append(f"{path.name}:{caller.f_lineno}")
        return function(*args, **kwargs or {})


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TINY)
def test_only_a_logged_step_reads_from_the_device(recipe, runs, monkeypatch):
    reads = Reads()
    seen = []

    def next_batch(self, batch, _):
        seen.append(reads.lines)
        reads.lines = []
        return batch

    def watched(trainer, run_stage=Trainer._run_stage):
        with reads:
            return run_stage(trainer)

    monkeypatch.setattr(TrainedModule, "on_before_batch_transfer", next_batch)
    monkeypatch.setattr(Trainer, "_run_stage", watched)
    flags = ["--trainer.max_steps", 6, "--trainer.limit_val_batches", 0]
    run("fit", "--config", recipe, "--trainer.default_root_dir", "run", *flags)
    assert seen[2:5] == [[], [], []] and seen[5]
    assert checkpoint("run")["optimizer_states"][0]["param_groups"][0]["fused"]


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["flow/tiny", "contrastive/tiny"])
def test_a_bad_loss_never_reaches_the_weights(recipe):
    """Step 1 is bad, and nothing is read before step 4."""
    flags = ["--config", recipe, *callback("Poison", step=1), *callback("Weights")]
    assert "step 1, on the poisoned item." in fails(*FIT[:1], *FIT[3:], *flags)
    first, *later = torch.load("run/weights.pt")
    assert len(later) == 3 and all(same_tensors(first, state) for state in later)
    assert not list(Path().rglob("*.ckpt"))


def test_a_save_between_two_reads_finds_the_bad_loss():
    assert "step 2" in fails(*FIT, *callback("Poison", step=2), "--checkpoint.every_n_steps", 1)
    assert checkpoint("run")["global_step"] == 2


def test_float16_gradients_are_unscaled_before_callbacks_and_clipping(monkeypatch):
    norms = []

    def note(self, optimizer):
        norms.append(torch.nn.utils.get_total_norm([p.grad for p in self.model.parameters()]))

    monkeypatch.setattr(FlowModule, "on_before_optimizer_step", note)
    for folder, flags in (("full", []), ("half", FLOAT16)):
        flags = [*flags, "--trainer.gradient_clip_val", 1e-3, "--trainer.default_root_dir", folder]
        run(*FIT, "--trainer.max_steps", 1, *flags)
        moments = [
            m["exp_avg"] for m in checkpoint(folder)["optimizer_states"][0]["state"].values()
        ]
        assert torch.nn.utils.get_total_norm(moments) == pytest.approx(1e-4, rel=1e-3)
    assert norms[1] == pytest.approx(float(norms[0]), rel=0.05)


@pytest.mark.slow
def test_a_compiled_run_matches_a_plain_one_and_loads_without_the_compiler():
    graphs = []

    def counting(graph, inputs):
        graphs.append(graph)
        return graph.forward

    torch._dynamo.register_backend(counting, "counting")
    small = ["--model.network.blocks", 1, "--model.network.flows", 1, "--trainer.max_steps", 4]
    run(*FIT, *small, "--compile", "counting")
    run(*FIT, *small, "--trainer.default_root_dir", "plain")
    assert len(graphs) == 1
    compiled, plain = (priorsep.load_model(name).state_dict() for name in ("run", "plain"))
    torch.testing.assert_close(compiled, plain, atol=1e-4, rtol=0)
    run(*FIT, *small, "--trainer.max_steps", 5)


@pytest.mark.slow
def test_a_subclass_that_saves_its_hyperparameters():
    mine = ["--model", "probes.SavesHyperparameters", "--model.factor", 2]
    run(*FIT, *mine, "--trainer.max_steps", 2)
    run(*FIT, *mine, "--trainer.max_steps", 3)
    assert priorsep.load_model("run").settings.width == 8
    module = SavesHyperparameters.load_from_checkpoint(LAST)
    assert (module.hparams.factor, module.optimization.lr, module.steps) == (2, 3e-3, 3)
    assert SavesHyperparameters.load_from_checkpoint(LAST, factor=3).hparams.factor == 3
    with pytest.raises(RuntimeError, match="steps"):
        FlowModule.load_from_checkpoint(LAST)
    assert FlowModule.load_from_checkpoint(LAST, "meta", strict=False).model.level.is_meta
    assert FlowModule.load_from_checkpoint(LAST, "cpu", None, False, weights_only=True)


def test_a_plain_trainer_with_averaging_and_hyperparameters():
    data = ToyData(crop_length=64, batch_size=2, steps_per_epoch=2, validation_items=2)
    trainer = Trainer(
        max_steps=2, logger=False, callbacks=[EMAWeightAveraging()], accelerator="cpu"
    )
    trainer.fit(SavesHyperparameters(FlowSettings(1, 1, 1, 4)), data)
    assert priorsep.load_model(trainer.checkpoint_callback.best_model_path).settings.width == 4


def test_a_subclass_may_take_a_dict_of_settings():
    class Mine(FlowModule):
        def __init__(self, parts: dict[str, FlowSettings], **kwargs):
            self.parts = parts
            super().__init__(**kwargs)

    parts = {"low": FlowSettings()}
    assert Mine(parts).parts == parts


def test_init_from_matches_sources_by_name(tiny_runs):
    start = tiny_runs / "posterior-tiny"
    flags = ["--model.init_from", start, "--data.sources", "[square, saw]"]
    flags += ["--model.optimization.lr", 1e-9, "--trainer.max_steps", 1]
    run("fit", "--config", "posterior/tiny", *FIT[3:], *flags)
    mixture = torch.randn(2000)
    before, after = (priorsep.Separator.load(path)(mixture, 14700) for path in (start, "run"))
    assert list(after) == ["square", "saw"] and not torch.allclose(after["saw"], after["square"])
    torch.testing.assert_close(after, before, atol=1e-4, rtol=0)
