"""`split_batch` on real ranks, against gradient descent on the examples that they were given."""

import contextlib
import os
import socket

import pytest
import torch
from forks import Fork
from helpers import checkpoint, fails, run
from lightning.pytorch import Callback
from probes import callback

from lightning_modules import FlowModule
from priorsep.errors import UserError
from priorsep.runtime.batch_split import split_batch

pytestmark = pytest.mark.xdist_group("total-batch")


class Witness(Callback):
    """Notes each rank's examples, the gradient of each step, and the steps of validations."""

    def __init__(self):
        self.seen = {"examples": {}, "gradients": {}, "validations": [], "validated": []}

    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen["examples"].setdefault(trainer.global_step, []).append(batch["sources"])

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.seen["gradients"][trainer.global_step] = next(module.parameters()).grad.clone()

    def on_validation_batch_start(self, trainer, module, batch, *_):
        self.seen["validated"].append(batch["sources"])

    def on_validation_end(self, trainer, module):
        self.seen["validations"].append(trainer.global_step)

    def on_exception(self, trainer, module, exception):
        self.on_train_end(trainer, module)

    def on_train_end(self, trainer, module):
        torch.save(self.seen, f"{os.environ['CASE']}-{trainer.global_rank}.pt")


class Linear(FlowModule):
    """The gradient of its first weight is the mean energy of the examples."""

    def losses(self, batch):
        first, *others = self.parameters()
        energy = batch["sources"].square().mean((1, 2))
        return {"loss": first.sum() * energy + 0 * sum(weight.sum() for weight in others)}


def fit(folder, size, accumulated, *flags):
    return [
        *("fit", "--config", "flow/tiny", "--model", f"{__name__}.Linear", "--split_batch", "true"),
        *("--data.batch_size", size, "--trainer.accumulate_grad_batches", accumulated),
        *("--data.steps_per_epoch", 4 * accumulated, "--trainer.max_steps", 8),
        *("--trainer.callbacks+", f"{__name__}.Witness", "--trainer.num_sanity_val_steps", 0),
        *("--trainer.default_root_dir", folder, "--ckpt_path", "last", *flags),
    ]


def stopped(step):
    return callback("Signal", step=step)


LQVAE = ["fit", "--config", "lqvae/tiny", "--split_batch", "true", "--data.batch_size", 3]
ON_TWO = {
    "uneven": fit("uneven", 5, 1),
    "accumulated": fit("accumulated", 2, 4, "--trainer.val_check_interval", 8),
    "pieces": fit("pieces", 4, 2, "--data.pieces", 2),
    "off": fit("off", 2, 1, "--split_batch", "false"),
    "grown": fit("grown", 1, 4),
    "shrinking": fit("shrunk", 1, 4, *stopped(3)),
    "codec": [*LQVAE, "--trainer.max_steps", 2],
}


def attempt(case, args):
    os.environ["CASE"] = case
    with contextlib.suppress(SystemExit):
        run(*args)


def one_rank():
    for case, args in ON_TWO.items():
        attempt(case, [*args, "--trainer.devices", 2, "--trainer.strategy", "ddp"])
        torch.distributed.barrier()


def alone(cases):
    for case, args in cases.items():
        attempt(case, args)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("total-batch")
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        port = str(listener.getsockname()[1])
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "TORCHELASTIC_RUN_ID": "test"}
    shared |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "GROUP_RANK": "0"}
    with contextlib.chdir(folder), contextlib.ExitStack() as stack:
        Fork(alone, {"growing": fit("grown", 1, 4, *stopped(3))}).finish()
        ranks = [Fork(one_rank, RANK=r, LOCAL_RANK=r, **shared) for r in "01"]
        for rank in ranks:
            stack.callback(rank.kill)
        for rank in ranks:
            rank.finish()
        Fork(alone, {"shrunk": fit("shrunk", 1, 4), "one": fit("one", 5, 1)}).finish()
    return folder


def seen(job, case):
    return [torch.load(path) for path in sorted(job.glob(f"{case}-?.pt"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "total", "steps", "validations"),
    [
        ("uneven", 5, range(8), [4, 8]),
        ("accumulated", 8, range(8), [2, 4, 6, 8]),
        ("pieces", 8, range(8), [4, 8]),
        ("off", 4, range(8), [4, 8]),
        ("grown", 4, range(3, 8), [4, 8]),
        ("shrunk", 4, range(3, 8), [4, 8]),
    ],
)
def test_each_step_is_the_mean_over_the_total_batch(job, case, total, steps, validations):
    ranks = seen(job, case)
    assert list(ranks[0]["gradients"]) == list(steps)
    assert ranks[0]["validations"] == validations
    for step, gradient in ranks[0]["gradients"].items():
        examples = torch.cat([batch for rank in ranks for batch in rank["examples"][step]])
        assert len(examples) == total
        assert len(examples.unique(dim=0)) == (4 if case == "pieces" else total)
        assert torch.allclose(gradient, examples.square().mean(), rtol=1e-5)


@pytest.mark.slow
def test_validation_has_the_same_examples_on_any_number_of_devices(job):
    one, two = (
        torch.cat([batch for rank in seen(job, case) for batch in rank["validated"]]).unique(dim=0)
        for case in ("one", "uneven")
    )
    assert torch.equal(one, two)


@pytest.mark.slow
def test_the_codec_counts_tokens_from_unequal_batches(job):
    assert checkpoint(job / "runs/lqvae-tiny")["state_dict"]["model.seen"] > 0


def test_every_split_gives_each_example_the_same_weight():
    for size in range(1, 10):
        for accumulated in range(1, 9):
            for devices in range(1, 17):
                try:
                    split = split_batch(size, accumulated, 1, devices)
                except UserError:
                    assert devices > size and size * accumulated % devices
                    continue
                batches = accumulated // split.groups
                assert batches * sum(map(split.examples, range(devices))) == size * accumulated
                for rank in range(devices):
                    share = split.weight(rank) / split.examples(rank) / batches / devices
                    assert share == pytest.approx(1 / (size * accumulated))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--trainer.devices", 3], "3 devices cannot share a step of 4 × 1 examples; use 2"),
        (["--trainer.devices", 2, "--data.pieces", 2], "use 1"),
        (["--trainer.devices", 2, "--data.steps_per_epoch", 5], "data.steps_per_epoch is 5"),
    ],
)
def test_a_count_that_cannot_give_the_total_is_refused(flags, words):
    (line,) = fails(*fit("run", 1, 4, "--trainer.strategy", "ddp", *flags)).splitlines()
    assert words in line
