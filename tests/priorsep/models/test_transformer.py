import torch

from priorsep.models.transformer import TokenPrior, TransformerSettings


def test_the_papers_sizes():
    with torch.device("meta"):
        prior = TokenPrior(["a"], 22050, TransformerSettings())
    assert (
        prior.codec.hop == 64 and 145e6 < sum(p.numel() for p in prior.network.parameters()) < 160e6
    )
