"""Recordings that stand for the sum of several sources."""

from unittest.mock import Mock

import pytest
import torch
from helpers import snr, tone, write

from datamodules import FolderData
from lightning_modules import LqvaeModule, PosteriorModule
from priorsep.errors import UserError
from priorsep.models.posterior import PosteriorEncoder, PosteriorSettings

HERTZ = {"a": 500, "b": 1000, "c": 1500, "a+c": 3000}


def data(sums=None, **options):
    for name, hertz in HERTZ.items():
        write(f"solos/{name}/take.wav", tone(hertz, 3), subtype="FLOAT")
    sums = sums or {"a+c": 0.25}
    return FolderData(root="solos", sums=sums, sample_rate=8000, crop_length=800, **options)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_share_of_the_training_examples_has_the_sum_in_place_of_its_sources(channels):
    module = data(channels=channels)
    batch = module.training_sample(400)
    chosen = batch["summed"][:, 0]
    assert chosen.float().mean().item() == pytest.approx(0.25, abs=0.06)
    assert batch["summed"][chosen].unique(dim=0).tolist() == [[True, False, True]]
    heard = 10 * torch.fft.rfft(batch["sources"]).abs().argmax(-1).view(400, 3, -1)[..., 0]
    assert heard[chosen].unique(dim=0).tolist() == [[3000, 1000, 3000]]
    assert heard[~chosen].unique(dim=0).tolist() == [[500, 1000, 1500]]
    assert snr(batch["mixture"], batch["sources"].sum(1)) > 100
    assert abs(batch["mixture"][chosen].std() / batch["mixture"][~chosen].std() - 1) < 0.02
    assert "summed" not in module.val_dataloader().dataset[0]


def test_the_loss_does_not_ask_how_a_sum_is_divided():
    batch = data({"a+c": 0.5}).training_sample(8)
    module = PosteriorModule(PosteriorSettings(objective="remix", stacks=1, layers=1, width=2))
    module.model = PosteriorEncoder("abc", 8000, module.network)
    module.model.weights.fill_(1)
    moved = batch["sources"] + torch.tensor([[1.0], [0.0], [-1.0]]) * torch.randn(800)
    module.model.separate = lambda mixture: moved
    losses = module.losses(batch)["loss"]
    chosen = batch["summed"][:, 0]
    assert losses[chosen].max() < -29 and losses[~chosen].min() > 0


@pytest.mark.parametrize(
    ("sums", "options", "message"),
    [
        ({"a+b": 0.5}, {}, r"a\+b"),
        ({"a": 0.5}, {"sources": ["a", "b"]}, "join some but not all"),
        ({"a+c": 0.5}, {"sources": ["a", "c"]}, "join some but not all"),
        ({"a+c": 1.5}, {}, "share"),
        ({"a+c": 0.2, "a+b": 0.2}, {}, "give one"),
    ],
)
def test_sums_that_cannot_work_are_refused(sums, options, message):
    with pytest.raises(UserError, match=message):
        data(sums, **options).training_sample(2)


def test_a_model_that_would_take_a_sum_for_a_solo_is_refused():
    module = data()
    module.trainer = Mock(lightning_module=LqvaeModule())
    with pytest.raises(UserError, match="only a remix encoder"):
        module.setup("fit")
