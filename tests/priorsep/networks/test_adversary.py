import torch

from priorsep.networks.adversary import Adversary


def test_the_adversary_learns_a_leak_and_stays_hidden():
    adversary = Adversary(4, 16, 3, 0.01)
    latents = 0.1 * torch.randn(32, 3, 4) + torch.eye(3, 4)
    adversary.update(latents, 60)
    assert adversary(latents).mean() < 0.05 and not any(
        p.requires_grad for p in adversary.parameters()
    )
