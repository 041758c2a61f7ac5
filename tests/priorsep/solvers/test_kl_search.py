import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.special import kl_div

from priorsep.solvers.kl_search import KlDds, KlNmf, KlSearch, update_activations

COMBS = (torch.arange(12) % 3 == torch.arange(3)[:, None]).float()
GAINS = torch.tensor([[1.0, 0, 0.5, 0, 1], [0, 1, 0.5, 0, 0], [0, 0, 0, 0, 2]])


class Combs:
    """Note k owns every third bin; its latents change their strengths."""

    free = 12

    def mean_codes(self):
        return torch.zeros(3, 12)

    def decode(self, codes):
        return 0.5 * COMBS * (0.5 * codes).exp()

    def magnitudes(self, features):
        return features.square()


def test_the_updates_reach_the_least_divergence():
    w = torch.rand(10, 3).double() ** 3
    s = torch.rand(10, 1).double()
    w /= w.sum(0)
    best = minimize(
        lambda h: kl_div(s.numpy()[:, 0], w.numpy() @ h).sum(), np.ones(3), bounds=[(1e-9, 9)] * 3
    )
    np.testing.assert_allclose(update_activations(s, w, None, 500)[:, 0], best.x, atol=2e-3)


def test_nmf_gives_each_note_its_entries_at_their_scale():
    frames = torch.cat([COMBS[:2], torch.eye(12)[2::3]])
    labels = torch.tensor([0, 1, 2, 2, 2, 2])
    roots = COMBS.T @ GAINS
    result = KlNmf(Combs(), frames, labels, KlSearch(chunk_frames=2))(roots.square(), [2, 0])
    norms = torch.tensor([[2.0], [2], [4]])  # One entry of four bins, or four of one.
    torch.testing.assert_close(result.activations, norms * GAINS, atol=0.1, rtol=0)
    torch.testing.assert_close(result.parts[0], COMBS[2, :, None] * GAINS[2], atol=0.03, rtol=0)
    torch.testing.assert_close(result.total, roots, atol=0.03, rtol=0)


@pytest.mark.parametrize(("weight", "adapts"), [(0, True), (1000, False)])
def test_the_entries_adapt_as_far_as_the_likelihood_lets_them(weight, adapts):
    entries = COMBS * torch.linspace(0.5, 1.5, 12)
    roots = entries.T @ GAINS
    search = KlSearch(steps=100, latent_lr=0.03, likelihood_weight=weight)
    with torch.inference_mode():
        result = KlDds(Combs(), search)(roots.square(), [0])
    fitted = entries if adapts else COMBS * entries.sum(1, keepdim=True) / 4
    torch.testing.assert_close(result.total, fitted.T @ GAINS, atol=0.03, rtol=0)
    wanted = GAINS * fitted.norm(dim=1)[:, None]
    torch.testing.assert_close(result.activations, wanted, atol=0.03, rtol=0)
