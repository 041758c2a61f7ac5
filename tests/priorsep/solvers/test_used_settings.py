import copy
import json

import pytest

from priorsep import UserError
from priorsep.solvers import Langevin, build_solver
from priorsep.storage import load_model


class Hurried(Langevin):
    def __init__(self, priors, band: tuple[int, int] = (1, 2), label="x", **kwargs):
        super().__init__(priors, steps=3, **kwargs)


def test_a_solver_is_built_again_from_its_name_and_settings():
    priors = [load_model("speech-prior"), load_model("piano-prior")]
    own = build_solver(priors, rate=0.5)
    used = own.used_settings()
    assert (own.name, used["rate"], used["temperature"], used["clip"]) == ("langevin", 0.5, 0, 5)
    outside = Hurried(priors, (3, 4), chains=2)
    used = outside.used_settings()
    assert (outside.name, used["band"], used["chains"], used["rate"]) == (
        "Hurried",
        [3, 4],
        2,
        0.95,
    )
    for solver in (own, copy.deepcopy(outside)):
        stored = json.loads(json.dumps(solver.used_settings()))
        again = build_solver(priors, solver.name, **stored)
        assert (type(again), again.plan) == (type(solver), solver.plan)
        assert again.used_settings() == stored


class Same(Langevin):
    pass


@pytest.mark.parametrize("order", [1, -1])
def test_the_same_models_get_the_same_settings_by_every_route(order):
    priors = [load_model("speech-prior"), load_model("piano-prior")][::order]
    routes = [Langevin(priors), Same(priors), *(build_solver(priors, n) for n in (None, "Same"))]
    for solver in routes:
        assert (len(solver.plan), solver.settings.temperature) == (20, 0)
        assert solver.used_settings() == routes[0].used_settings()
    for solver in (Langevin(priors, draws=True), build_solver(priors, Same, draws=True)):
        assert (solver.settings.temperature, solver.stft) == (1, None)
        assert "draws" not in solver.used_settings()
    assert Langevin(priors, mask_seconds=None).used_settings()["mask_seconds"] is None
    with pytest.raises(UserError, match="unknown langevin setting 'draws'"):
        build_solver(priors, settings={"draws": True})
