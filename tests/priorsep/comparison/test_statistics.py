import numpy as np
import pytest
from scipy import stats

from priorsep.comparison.statistics import by_track, corrected, difference, mean_of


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
        assert found.interval == pytest.approx(list(expected.confidence_interval()))


def test_seeds_that_agree_add_no_evidence(rng):
    scores = rng.normal(size=(1, 12))
    assert mean_of(scores.repeat(5, 0)).interval == pytest.approx(mean_of(scores).interval)


def test_items_that_agree_leave_the_t_interval_over_seeds():
    expected = stats.ttest_1samp([1.0, 2.0, 4.0], 0)
    found = mean_of(np.array([[1.0], [2.0], [4.0]]).repeat(50, 1))
    assert found.interval == pytest.approx(list(expected.confidence_interval()))
    assert found.p_value() == pytest.approx(expected.pvalue, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "items", "by_seed", "by_item"),
    [(3, 50, 0, 3), (3, 50, 0.5, 3), (3, 50, 1, 1), (2, 20, 1, 1), (5, 5, 1, 3), (3, 50, 5, 0)],
)
def test_intervals_cover_the_true_mean(seeds, items, by_seed, by_item, rng):
    assert 0.925 < coverage(lambda: mean_of(draw(rng, seeds, items, by_seed, by_item))) < 0.999


def test_equal_methods_seldom_differ_although_their_seeds_do(rng):
    def estimate():
        items = 5 * rng.normal(size=30)
        return difference(draw(rng, 3, 30, 1, 0.5) + items, draw(rng, 1, 30, 0, 0.5) + items, False)

    assert 0.925 < coverage(estimate) < 0.999


@pytest.mark.slow
def test_excerpts_of_one_track_count_as_one(rng):
    tracks = np.repeat(np.arange(12), rng.integers(4, 12, 12))

    def scores():
        return rng.normal(size=12)[tracks] + draw(rng, 1, len(tracks), 0, 0, 0.3)

    assert coverage(lambda: mean_of(scores())) < 0.7
    assert 0.915 < coverage(lambda: mean_of(by_track(scores(), list(tracks)))) < 0.98
    one = scores()
    assert mean_of(by_track(one, list(tracks))).mean == pytest.approx(one.mean())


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
