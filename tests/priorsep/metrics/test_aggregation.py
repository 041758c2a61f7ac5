import numpy as np
import pytest

from priorsep.metrics.aggregation import statistics


@pytest.mark.slow
def test_the_interval_covers_the_true_mean_about_95_times_in_100():
    draws = np.random.default_rng(0).normal(3, 2, (100, 40))
    covered = [low < 3 < high for low, high in (statistics(row)["mean_ci95"] for row in draws)]
    assert 87 <= sum(covered) < 100


def test_an_interval_does_not_depend_on_the_order_of_the_items():
    values = np.random.default_rng(0).standard_normal(20).tolist()
    assert statistics(values) == statistics(values[::-1])
