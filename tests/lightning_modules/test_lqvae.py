from pathlib import Path

import torch
from helpers import checkpoint, run


def test_the_codebook_can_learn_by_its_loss():
    flags = [
        "--config",
        "lqvae/tiny",
        "--model.network.codebook",
        "loss",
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
