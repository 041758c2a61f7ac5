"""If one of these fails after an upgrade, mend `lightning_modules/internals.py`, and only that."""

import lightning
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser

from lightning_modules import internals

CHANGED = (
    f"Lightning {lightning.__version__} has changed {{}}; adapt lightning_modules/internals.py"
)


def trainer(**options):
    return Trainer(accelerator="cpu", logger=False, **options)


def test_what_the_trainer_is_asked():
    assert internals.validates_by_clock(trainer(val_check_interval="00:00:01:00"))
    assert not internals.validates_by_clock(trainer())
    limited = trainer()
    internals.limit_steps(limited, 7)
    assert limited.max_steps == 7, CHANGED.format("where max_steps is kept")


def test_a_limit_of_one_batch_stays_an_integer():
    parser = LightningArgumentParser()
    parser.add_lightning_class_args(Trainer, "trainer")
    internals.keep_whole_numbers(parser)
    for text in ("1", "1.0"):
        limit = parser.parse_args(["--trainer.limit_test_batches", text]).trainer.limit_test_batches
        assert repr(limit) == text, "jsonargparse has changed where an argument keeps its type"
