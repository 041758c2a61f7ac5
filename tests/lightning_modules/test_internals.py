"""If one of these fails after an upgrade, mend `lightning_modules/internals.py`, and only that."""

from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser

from lightning_modules import internals


def test_a_limit_of_one_batch_stays_an_integer():
    parser = LightningArgumentParser()
    parser.add_lightning_class_args(Trainer, "trainer")
    internals.keep_whole_numbers(parser)
    for text in ("1", "1.0"):
        limit = parser.parse_args(["--trainer.limit_test_batches", text]).trainer.limit_test_batches
        assert repr(limit) == text, "jsonargparse has changed where an argument keeps its type"
