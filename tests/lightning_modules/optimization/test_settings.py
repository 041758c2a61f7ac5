import pytest

from lightning_modules.optimization.settings import Optimization
from priorsep import UserError


@pytest.mark.parametrize("schedule", ["cosine", "staircase", "constant"])
@pytest.mark.parametrize(
    "change", [{"final_lr": 1e-5}, {"stairs": 2}, {"stair_factor": 0.1}, {"warmup_steps": 9}]
)
def test_a_setting_changes_the_rates_or_is_refused(schedule, change):
    def rates(**settings):
        return [Optimization(schedule=schedule, **settings).factor(step, 20) for step in range(20)]

    try:
        assert rates(**change) != rates()
    except UserError as error:
        assert f"{next(iter(change))} has no effect on the {schedule}" in str(error)


@pytest.mark.parametrize("name", ["steps", "warmup_steps", "final_lr", "stairs", "stair_factor"])
def test_a_negative_value_is_refused(name):
    with pytest.raises(UserError, match=f"{name} is -1"):
        Optimization(**{name: -1})
