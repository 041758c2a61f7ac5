import torch
from helpers import checkpoint, fails, run

from datamodules import ToyData


def test_an_item_is_repeated_for_each_piece_with_one_noise():
    batches = ToyData(source="saw", crop_length=100, pieces=8).train_dataloader().dataset
    assert batches[8]["sources"].shape[-1] == 800
    assert torch.equal(batches[8]["sources"], batches[15]["sources"]) and batches[15]["piece"] == 7
    assert batches[7]["seed"] != batches[8]["seed"] == batches[15]["seed"]


def test_the_checkpoint_holds_the_recurrent_state():
    run("fit", "--config", "predictor/tiny", "--trainer.max_steps", 2)
    ((hidden, cell),) = checkpoint("runs/predictor-tiny-saw")["lstm_states"]
    assert hidden.shape == cell.shape == (1, 4, 16) and hidden.any()


def test_the_denoising_loss_is_refused_where_it_cannot_train():
    fit = ["fit", "--config", "predictor/tiny", "--model.denoising_weight", 1]
    assert "network.backbone" in fails(*fit)
    assert "data.pieces" in fails(*fit, "--model.network", "{backbone: bands, magnitudes: false}")
