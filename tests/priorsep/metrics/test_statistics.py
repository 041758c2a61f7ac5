import numpy as np
import pytest
from helpers import widened
from scipy import stats

from priorsep.metrics.statistics import corrected, describe, difference, mean_of


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def draw(rng, seeds, items, by_seed, by_item, noise=1.0):
    """Scores whose true mean is zero."""
    return (
        by_seed * rng.normal(size=(seeds, 1))
        + by_item * rng.normal(size=items)
        + noise * rng.normal(size=(seeds, items))
    )


def coverage(estimate, repeats=600):
    return np.mean([abs((e := estimate()).mean) <= e.margin for _ in range(repeats)])


def test_one_seed_gives_scipys_paired_t_test(rng):
    first, second = rng.normal(size=(2, 1, 12))
    expected = stats.ttest_rel(first[0] + 1, second[0])
    for same_seeds in (True, False):
        found = difference(first + 1, second, same_seeds)
        assert found.p_value() == pytest.approx(expected.pvalue, rel=1e-6)
        assert found.interval == pytest.approx(widened(expected))


def test_seeds_that_agree_add_no_evidence(rng):
    scores = rng.normal(size=(1, 12))
    assert mean_of(scores.repeat(5, 0)).interval == pytest.approx(mean_of(scores).interval)


def test_items_that_agree_leave_the_t_interval_over_seeds():
    expected = stats.ttest_1samp([1.0, 2.0, 4.0], 0)
    found = mean_of(np.array([[1.0], [2.0], [4.0]]).repeat(50, 1))
    assert found.interval == pytest.approx(widened(expected))
    assert found.p_value() == pytest.approx(expected.pvalue, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "items", "by_seed", "by_item"),
    [(3, 50, 0, 3), (3, 50, 1, 1), (2, 20, 1, 1), (3, 3, 1, 3), (3, 50, 5, 0)],
)
def test_intervals_cover_the_true_mean(seeds, items, by_seed, by_item, rng):
    assert 0.93 < coverage(lambda: mean_of(draw(rng, seeds, items, by_seed, by_item))) <= 0.999


def test_equal_methods_seldom_differ_although_their_seeds_do(rng):
    def estimate():
        items = 5 * rng.normal(size=30)
        return difference(draw(rng, 3, 30, 1, 0.5) + items, draw(rng, 1, 30, 0, 0.5) + items, False)

    assert 0.93 < coverage(estimate) <= 0.999


#: Mirroring changes no coverage, so the skewed ones also stand for scores with a tail of bad items.
SCORES = {
    "normal": stats.norm(),
    "uniform": stats.uniform(),
    "heavy tails": stats.t(3),
    "lognormal, skewness 1.75": stats.lognorm(0.5),
    "exponential, skewness 2": stats.expon(),
}


@pytest.mark.parametrize("kind", SCORES)
def test_intervals_cover_93_percent_from_three_items_on(kind, rng):
    """An interval is a multiple of the standard error, so one call serves 40,000 test sets."""
    for items in (3, 4, 5, 6, 8, 12, 20, 50):
        scores = SCORES[kind].rvs((40_000, items), rng)
        errors = stats.sem(scores, 1)
        factors = [mean_of(scores[[i]]).margin / errors[i] for i in range(3)]
        assert factors == pytest.approx(factors[:1] * 3)
        covered = abs(scores.mean(1) - SCORES[kind].mean()) <= factors[0] * errors
        assert 0.93 < covered.mean() < 0.992, items


@pytest.mark.slow
@pytest.mark.parametrize("items", [3, 5, 6, 17])
def test_the_medians_interval_covers_skewed_scores(items, rng):
    tracks = list(map(str, range(items)))
    found = [describe(list(x), tracks)["median_ci95"] for x in rng.exponential(size=(400, items))]
    assert np.mean([low < np.log(2) < high for low, high in found]) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[8, 8, 8], [1, 2, 12], [4, 5, 11, 7, 9, 6, 8, 4]])
def test_excerpts_of_one_track_count_as_one(sizes, rng):
    tracks = np.repeat(np.arange(len(sizes)), sizes)

    def scores():
        by_track = rng.gamma(4, 0.5, len(sizes)) - 2
        return by_track[tracks] + draw(rng, 1, len(tracks), 0, 0, 0.3)

    assert coverage(lambda: mean_of(scores()), 100) < 0.8
    assert coverage(lambda: mean_of(scores(), list(tracks))) > 0.93
    one = scores()
    assert mean_of(one, list(tracks)).mean == pytest.approx(one.mean())
    assert mean_of(one, ["song"] * len(tracks)).p_value() is None


def test_degenerate_scores():
    assert mean_of(np.ones((3, 1))).interval is None and mean_of(np.ones((3, 1))).p_value() is None
    assert mean_of(np.zeros((2, 4))).p_value() == 1
    assert mean_of(np.ones((2, 4))).p_value() < 1e-50
    assert mean_of(np.array([[1.0, -1.0, 1e-17]])).p_value() == pytest.approx(1)


def test_corrections():
    p = [0.04, 0.01, 0.03, 0.9]
    assert corrected(p, "holm") == pytest.approx([0.09, 0.04, 0.09, 0.9])
    assert corrected(p, "fdr") == pytest.approx([0.16 / 3, 0.04, 0.16 / 3, 0.9])
    assert corrected([0.6, 0.7], "holm") == [1, 1]
    assert corrected([], "holm") == corrected([], "fdr") == []
