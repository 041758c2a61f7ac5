from pathlib import Path

import pytest
import torch
import torch.distributed as dist
from helpers import checkpoint, run

from lightning_modules.command_line import program


def test_the_codebook_can_learn_by_its_loss():
    flags = [
        "--config",
        "lqvae/tiny",
        "--model.network.codebook",
        "loss",
        "--model.network.decay",
        0.99,
        "--checkpoint.every_n_steps",
        19,
    ]
    run("fit", *flags)
    before, after = (
        checkpoint("runs/lqvae-tiny", n)["state_dict"]["model.codebook.codes"]
        for n in ("previous", "last")
    )
    assert not torch.equal(before, after)
    header = Path("runs/lqvae-tiny/metrics.csv").read_text().splitlines()[0]
    assert {"val/codebook", "val/sdr", "val/linear_match", "val/codes_in_use"} <= set(
        header.split(",")
    )


@pytest.mark.parametrize("recipe", ["lqvae/tiny", "transformer/tiny"])
def test_ddp_does_not_broadcast_the_ring_of_triples(recipe, runs):
    module = program.run(["fit", "--config", recipe, "--ckpt_path", "last"]).model
    dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
    try:
        broadcast = torch.nn.parallel.DistributedDataParallel(module).named_module_buffers
    finally:
        dist.destroy_process_group()
    names = {name.rpartition(".")[2] for name in broadcast}
    assert "level" in names and "triples" not in names
