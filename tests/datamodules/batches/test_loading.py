"""What the loaders spend: processes, and the building of batches."""

import os
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
from helpers import checkpoint, run, same_tensors

from datamodules import ToyData
from datamodules.batches.examples import FixedBatches, TrainingBatches


def record_builders(monkeypatch, kind):
    """Return a function that lists the process of each batch of `kind` built so far."""
    build = kind.__getitem__
    log = Path(kind.__name__).resolve()

    def recorded(self, index):
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        return build(self, index)

    monkeypatch.setattr(kind, "__getitem__", recorded)
    return lambda: log.read_text().split()


@pytest.mark.parametrize("workers", [0, 2])
def test_a_batch_is_built_once_for_all_its_pieces(workers, monkeypatch):
    data = ToyData(source="saw", crop_length=64, pieces=4, steps_per_epoch=11, num_workers=workers)
    data.position = 2
    loader = data.train_dataloader()
    expected = [loader.dataset[position] for position in range(2, 13)]
    builders = record_builders(monkeypatch, TrainingBatches)
    for batch, wanted in zip(loader, expected, strict=True):
        assert torch.equal(batch["sources"], wanted["sources"])
        assert all(batch[key] == wanted[key] for key in ("position", "piece", "seed", "id"))
    assert len(loader) == 11 and len(builders()) == 4


@pytest.mark.slow
def test_workers_last_through_epochs_and_validations_and_a_resume_is_exact(monkeypatch):
    fit = ["fit", "--config", "predictor/tiny", "--data.steps_per_epoch", 3, "--ckpt_path", "last"]
    fit += ["--model.optimization.schedule", "constant", "--trainer.default_root_dir"]
    run(*fit, "straight", "--trainer.max_steps", 11)
    run(*fit, "resumed", "--trainer.max_steps", 2)
    training = record_builders(monkeypatch, TrainingBatches)
    validation = record_builders(monkeypatch, FixedBatches)
    run(*fit, "resumed", "--trainer.max_steps", 11, "--data.num_workers", 1)
    assert len(set(training())) == len(set(validation()) - {str(os.getpid())}) == 1
    assert same_tensors(checkpoint("resumed")["state_dict"], checkpoint("straight")["state_dict"])


@pytest.mark.parametrize(
    ("device", "stage", "given", "job", "workers"),
    [
        ("cuda", "fit", None, 12, 5),
        ("cuda", "fit", None, 128, 16),
        ("cuda", "fit", 0, 12, 0),
        ("cuda", "test", None, 12, 0),
        ("cpu", "fit", None, 12, 0),
    ],
)
def test_a_gpus_workers_are_its_share_of_the_jobs_cores(
    device, stage, given, job, workers, monkeypatch
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", str(job))
    data = ToyData(num_workers=given)
    data.trainer = Mock(num_devices=2, world_size=2, global_rank=0, lightning_module=None)
    data.trainer.strategy.root_device = torch.device(device)
    data.trainer.state.fn = stage
    assert data.val_dataloader().num_workers == workers
