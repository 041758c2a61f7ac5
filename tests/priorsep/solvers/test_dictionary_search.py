import numpy as np
import pytest
import torch
from scipy.optimize import nnls

from priorsep.runtime import memory
from priorsep.runtime.seeding import seeded
from priorsep.solvers.dictionary_search import FramewiseDds, OvercompleteNmf, Search, SharedDds

CPU = torch.device("cpu")
NOTES = ["A4", "A5", "A6"]


class Combs:
    """Note k owns every third bin; its latents change their strengths."""

    sources = NOTES
    free = 12

    def entries(self, latents):
        return (torch.arange(12) % 3 == torch.arange(3)[:, None])[..., None] * (1 + latents)


def test_nmf_agrees_with_nonnegative_least_squares():
    frames = torch.rand(20, 6)
    labels = torch.tensor([0, 0, 0, 1, 2, 2])
    spectrogram = torch.rand(20, 4)
    result = OvercompleteNmf(frames, labels, 3, Search(steps=3000, halve_after=50))(
        spectrogram, [0, 1, 2]
    )
    h = (
        np.stack([nnls(frames, column)[0] for column in spectrogram.T], 1)
        * frames.norm(dim=0)[:, None].numpy()
    )
    np.testing.assert_allclose(result.activations, [h[:3].sum(0), h[3], h[4:].sum(0)], atol=0.02)
    torch.testing.assert_close(result.parts.sum(0), result.total)


@pytest.mark.slow
@pytest.mark.parametrize("method", [SharedDds, FramewiseDds])
def test_the_dictionary_adapts_and_activations_are_rescaled(method):
    gains = torch.tensor([[1.0, 0, 0.5, 0, 1], [0, 1, 0.5, 0, 0], [0, 0, 0, 0, 2]])
    entries = Combs().entries(0.4 * torch.rand(3, 12, 1))[..., 0]
    result = method(Combs(), Search(components=2, lr=0.02, chunk_frames=3))(entries.T @ gains)
    torch.testing.assert_close(result.total, entries.T @ gains, atol=0.03, rtol=0)
    torch.testing.assert_close(
        result.activations, gains * entries.norm(dim=1)[:, None], atol=0.06, rtol=0
    )


def test_the_cost_weights_each_entrys_nll_by_its_share():
    method = SharedDds(Combs(), Search(components=1, likelihood_weight=2.0))
    latents = torch.tensor([0.0, 1, 2])[:, None, None].expand(3, 12, 1)
    h = torch.tensor([1.0, 3, 0])[:, None, None]
    w = method.dictionary(latents)
    cost = method.cost(method.mix(w, h) + 0.5, latents, w, h)
    assert cost.item() == pytest.approx(0.5 * 12**0.5 + 2 * (0.5 * np.log(2 * np.pi) + 0.75 * 0.5))


def test_the_search_decodes_once_a_step_and_stops_on_a_plateau():
    model = Combs()
    calls = []
    model.entries = lambda z: calls.append(1) or 0 * z
    SharedDds(model, Search(stop_after=20, likelihood_weight=0))(torch.rand(12, 3))
    assert len(calls) == 22


@pytest.mark.parametrize(
    ("method", "whole", "entries"),
    [(SharedDds, False, [2, 2]), (SharedDds, True, [2]), (FramewiseDds, True, [3, 3])],
)
def test_one_dictionary_for_the_whole_item(method, whole, entries):
    model = Combs()
    fitted = []

    def record(latents):
        if not latents.any():
            fitted.append(latents.shape[2])
        return Combs().entries(latents)

    model.entries = record
    method(model, Search(2, 2, chunk_frames=3, whole=whole))(torch.rand(12, 6))
    assert fitted == entries


@pytest.mark.slow
@pytest.mark.parametrize("method", [SharedDds, FramewiseDds])
def test_the_likelihood_holds_the_entries_near_the_mode(method):
    spectrogram = Combs().entries(torch.rand(3, 12, 1) - 0.5).sum(0).expand(-1, 2)

    def fit(weight):
        search = Search(200, 1, lr=0.02, latent_lr=0.02, likelihood_weight=weight)
        return method(Combs(), search)(spectrogram, [0, 1, 2]).total

    flat = spectrogram.view(4, 3, 2).mean(0).repeat(4, 1)  # The best fit with unchanged combs.
    torch.testing.assert_close(fit(0), spectrogram, atol=0.05, rtol=0)
    torch.testing.assert_close(fit(3000), flat, atol=0.08, rtol=0)


def test_per_frame_multiplies_the_weight_by_the_frames():
    spectrogram = torch.rand(12, 6)
    results = [
        FramewiseDds(Combs(), Search(steps=20, **settings))(spectrogram, [], seeded(CPU, 0)).total
        for settings in (
            {"likelihood_weight": 0.5, "per_frame": True},
            {"likelihood_weight": 3.0},
            {"likelihood_weight": 0.5},
        )
    ]
    assert torch.equal(results[0], results[1]) and not torch.allclose(results[0], results[2])


def test_per_frame_keeps_the_balance_of_the_terms_in_chunks():
    spectrogram = 2 * torch.rand(12, 1).expand(-1, 8)
    settings = {"steps": 60, "lr": 0.05, "latent_lr": 0.05, "likelihood_weight": 30.0}
    whole, chunked = (
        FramewiseDds(Combs(), Search(**settings, per_frame=True, chunk_frames=size))(spectrogram)
        for size in (8, 2)
    )
    errors = [float((result.total - spectrogram).norm()) for result in (whole, chunked)]
    assert errors[0] > 1 and errors[1] == pytest.approx(errors[0], rel=0.05)


METHODS = {
    "nmf": lambda search: OvercompleteNmf(torch.eye(12), torch.arange(12) % 3, 3, search),
    "shared": lambda search: SharedDds(Combs(), search),
    "framewise": lambda search: FramewiseDds(Combs(), search),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("known", ["beforehand", "on failing"])
def test_the_search_is_sized_to_the_memory(name, known, monkeypatch, caplog):
    spectrogram = torch.rand(12, 16)
    expected = METHODS[name](Search(steps=3, chunk_frames=4))(spectrogram, [0], seeded(CPU, 0))
    method = METHODS[name](Search(steps=3, whole=True))
    if known == "beforehand":
        free = 4.5 * method._frame_bytes(spectrogram) / memory.USABLE
        monkeypatch.setattr(memory, "free_memory", lambda device: free)
    else:
        start = method.start

        def start_if_small(chunk, generator):
            if chunk.shape[1] > 4:
                raise torch.OutOfMemoryError("CUDA out of memory")
            return start(chunk, generator)

        method.start = start_if_small
    with torch.inference_mode():
        torch.testing.assert_close(method(spectrogram, [0], seeded(CPU, 0)), expected)
    assert "only 4 frames at a time" in caplog.text


@pytest.mark.parametrize(("relu", "wanted"), [(False, 0.05), (True, 0.0)])
def test_an_activation_that_falls_below_zero_returns_unless_it_has_a_relu(relu, wanted):
    """From 1, the first step of 1.5 overshoots the best activation, which is 0.05."""
    search = Search(steps=400, nmf_lr=1.5, relu=relu)
    method = OvercompleteNmf(torch.ones(1, 1), torch.zeros(1, dtype=torch.long), 1, search)
    assert method(torch.full((1, 1), 0.05)).activations.item() == pytest.approx(wanted, abs=0.005)
