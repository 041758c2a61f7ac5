"""Solvers on a device that is short of memory."""

import pytest
import torch
from helpers import GaussianPrior

import priorsep
from priorsep.runtime import memory
from priorsep.solvers import Langevin, LatentBayes, Solver
from priorsep.solvers.splitting import within_memory


class Cramped(Solver):
    """Splits 1 : 3, and has memory for `room` samples."""

    def __init__(self, room, error=torch.OutOfMemoryError("CUDA out of memory")):
        super().__init__(["a", "b"], 1000, 1.0)
        self.room = room
        self.error = error
        self.failures = 0

    @within_memory
    def forward(self, mixture, generator=None):
        if mixture.numel() > self.room:
            self.failures += 1
            raise self.error
        return torch.stack([mixture / 4, 3 * mixture / 4], 1)


@pytest.mark.slow
@pytest.mark.parametrize(("room", "failures"), [(8002, 0), (4001, 1), (2100, 2), (600, 4)])
def test_pieces_shrink_until_they_fit_and_stay_so(room, failures, caplog):
    solver = Cramped(room)
    mixture = torch.randn(2, 4001)
    for _ in range(2):
        torch.testing.assert_close(solver(mixture)[:, 1], 0.75 * mixture)
    assert solver.failures == failures == caplog.text.count("chunk_seconds")


def test_it_gives_up_on_tiny_pieces_and_on_other_errors():
    with pytest.raises(torch.OutOfMemoryError):
        Cramped(100)(torch.randn(1, 4000))
    solver = Cramped(3000, RuntimeError("shapes differ"))
    with pytest.raises(RuntimeError, match="shapes"):
        solver(torch.randn(1, 4000))
    assert solver.failures == 1


@pytest.mark.slow
def test_langevin_separates_in_pieces_as_it_does_whole():
    class Small(GaussianPrior):
        def log_prob(self, waveform, noise_level):
            if waveform.shape[-1] > 3000:
                raise torch.OutOfMemoryError
            return super().log_prob(waveform, noise_level)

    mixture = 2 * torch.randn(1, 8000)
    slopes = []
    for kind in (GaussianPrior, Small):
        first = Langevin([kind("a", 0, 1), kind("b", 0, 3)], steps=60, temperature=0)(mixture)[:, 0]
        slopes.append(float((first * mixture).sum() / mixture.square().sum()))
    assert slopes[0] < 0.4 and slopes[1] == pytest.approx(slopes[0], abs=0.01)


@pytest.mark.parametrize(("search", "batches"), [("sample", [3, 3, 3, 3, 2, 2]), ("beam", [2, 2])])
def test_candidates_are_sized_to_the_free_memory(search, batches, tiny_runs, monkeypatch):
    names = ["transformer-tiny-saw", "transformer-tiny-square"]
    priors = [priorsep.load_model(tiny_runs / name).freeze() for name in names]
    cache = 2 * 2 * 16 * 11 * 4  # Layers, keys and values, attention width, places, bytes.
    monkeypatch.setattr(memory, "free_memory", lambda _: 7 * cache / memory.USABLE)
    started = []
    start = type(priors[0]).start
    monkeypatch.setattr(
        type(priors[0]), "start", lambda *given: started.append(given[1]) or start(*given)
    )
    tokens, _ = LatentBayes(priors, search, candidates=8).infer(list(range(10)), None)
    assert [batch for batch in started if batch > 1] == batches
    assert tokens.shape == (2, sum(batches) // 2, 10)
