import copy
import json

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
    assert Langevin(priors, 7).used_settings()["steps"] == 7
    outside = Hurried(priors, (3, 4), chains=2)
    used = outside.used_settings()
    assert (outside.name, used["band"], used["chains"], used["rate"]) == ("Hurried", [3, 4], 2, 0.3)
    for solver in (own, copy.deepcopy(outside)):
        stored = json.loads(json.dumps(solver.used_settings()))
        again = build_solver(priors, solver.name, **stored)
        assert (type(again), again.plan) == (type(solver), solver.plan)
        assert again.used_settings() == stored
