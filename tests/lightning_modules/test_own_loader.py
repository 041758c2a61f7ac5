"""A module under a plain Trainer, with a user's DataLoader and WandbLogger."""

import pytest
import torch
import wandb
import wandb_files
from lightning.pytorch import Callback, LightningDataModule, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging
from lightning.pytorch.loggers import WandbLogger
from torch.utils.data import DataLoader, TensorDataset

import lightning_modules
import priorsep
from datamodules import ToyData
from lightning_modules import ContrastiveModule, FlowModule, PosteriorModule, SeparationModule
from priorsep import UserError
from priorsep.recipes import find_recipe, read_recipe

NETWORK = {"blocks": 1, "flows": 1, "layers": 1, "width": 4}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trainer(**options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return Trainer(**quiet | {"max_steps": 2, "accelerator": "cpu"} | options)


def tiny(recipe, **changes):
    """Build a recipe's module from its plain dicts."""
    section = read_recipe(find_recipe(recipe))["model"]
    kind = getattr(lightning_modules, section["class_path"].rpartition(".")[2])
    return kind(**section["init_args"] | changes)


class Seen(Callback):
    def __init__(self):
        self.orders = []
        self.losses = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.orders.append(batch["sources"][:, 0, 0].tolist())

    def on_validation_end(self, trainer, module):
        self.losses.append(float(trainer.callback_metrics["val/loss"]))


@pytest.mark.slow
def test_a_prior_learns_from_a_dataloader_which_keeps_shuffling():
    audio = 0.3 * torch.sin(torch.arange(64) / 3 + 6 * torch.rand(8, 1))
    module = FlowModule(NETWORK | {"noise_level": 0.01}, optimization={"lr": 0.03})
    seen = Seen()
    fitting = trainer(max_steps=30, callbacks=[seen])
    loaders = DataLoader(TensorDataset(audio), 8, shuffle=True), DataLoader(audio.double(), 3)
    fitting.fit(module.describe_data("sine", 8000), *loaders)
    assert seen.losses[-1] < seen.losses[1] - 0.1
    assert len({tuple(order) for order in seen.orders}) >= 29
    path = fitting.checkpoint_callback.best_model_path
    model = priorsep.load_model(path)
    assert (model.sources, model.sample_rate, model.settings.width) == (("sine",), 8000, 4)
    assert model.level.item() == pytest.approx(audio.square().mean().sqrt().item())
    restored = FlowModule.load_from_checkpoint(path)
    (scores,) = trainer().validate(restored, loaders[1], verbose=False)
    assert scores["val/loss"] == pytest.approx(seen.losses[-1])
    with pytest.raises(UserError, match="the data at 22050 Hz"):
        trainer().validate(module, ToyData(sample_rate=22050))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "count"),
    [
        ("predictor", 1),
        ("instglow", 2),
        ("lqvae", 2),
        ("posterior", 2),
        ("contrastive", 1),
        ("transformer", 1),
    ],
)
def test_every_family_of_waveforms_trains_on_dicts(family, count, tiny_runs):
    changes = {"codec": str(tiny_runs / "lqvae-tiny")} if family == "transformer" else {}
    module = tiny(f"{family}/tiny", **changes).describe_data(["a", "b"][:count], 14700)
    length = read_recipe(find_recipe(f"{family}/tiny"))["data"]["init_args"]["crop_length"]
    examples = [
        {"sources": torch.randn(count, length), "background": torch.randn(length)} for _ in range(4)
    ]

    class Mine(LightningDataModule):
        def train_dataloader(self):
            return DataLoader(examples, 2)

        val_dataloader = train_dataloader

    fitting = trainer(callbacks=[EMAWeightAveraging()], enable_checkpointing=False)
    fitting.fit(module, Mine())
    assert fitting.global_step == 2 and fitting.callback_metrics["val/loss"].isfinite()


def test_it_says_what_to_pass():
    loader = DataLoader(torch.randn(4, 2, 512), 2)
    cases = [
        (FlowModule(NETWORK), loader, r"describe_data\(sources="),
        (FlowModule(NETWORK).describe_data("a", 8000), loader, r"shape \(batch, 1, time\)"),
        (FlowModule(NETWORK).describe_data("a", 8000), DataLoader([{"x": 1}]), "under 'sources'"),
        (FlowModule(NETWORK).describe_data(["a", "b"], 8000), iter(loader), "only once"),
        (ContrastiveModule().describe_data("a", 8000), DataLoader(torch.ones(1, 9000)), "backgr"),
    ]
    for module, data, message in cases:
        with pytest.raises(UserError, match=message):
            trainer().fit(module, data)
    for module in (PosteriorModule(), SeparationModule(["speech-piano"])):
        with pytest.raises(UserError, match="FolderData"):
            trainer().test(module, loader)
    with pytest.raises(UserError, match="Did you mean 'width'"):
        FlowModule({"widht": 4})


@pytest.mark.slow
def test_a_plain_wandb_logger_gets_the_audio_and_the_config(monkeypatch, tmp_path):
    wandb_files.log_in_nowhere(monkeypatch, tmp_path)
    monkeypatch.setenv("WANDB_MODE", "offline")
    data = ToyData(source="saw", crop_length=64, steps_per_epoch=2, validation_items=2)
    trainer(logger=WandbLogger()).fit(FlowModule(NETWORK, optimization={"lr": 0.02}), data)
    wandb.finish()
    config = wandb_files.config(".")["fit"]
    assert config["model"]["network"]["width"] == 4
    assert config["model"]["optimization"]["lr"] == 0.02
    assert (config["data"]["crop_length"], config["trainer"]["max_steps"]) == (64, 2)
    assert any("val/audio" in row for row in wandb_files.history("."))
    assert list(tmp_path.rglob("*.wav"))
