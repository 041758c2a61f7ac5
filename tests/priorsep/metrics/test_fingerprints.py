import numpy as np

from priorsep.metrics.fingerprints import RunningFingerprint, fingerprint, same_item

SIGNAL = 0.05 * np.random.default_rng(0).standard_normal((2, 100_000))


def same(signal):
    return same_item({"a": fingerprint(SIGNAL)}, {"a": fingerprint(signal), "b": [1, 1, 0]})


def test_a_fingerprint_ignores_rounding_and_nothing_else():
    assert same(np.round(SIGNAL * 2**15) / 2**15)
    others = [SIGNAL[::-1], np.roll(SIGNAL, 1, 1), -SIGNAL, 1.1 * SIGNAL, SIGNAL[:, :-1]]
    assert not any(map(same, others))


def test_a_fingerprint_does_not_depend_on_the_blocks():
    running = RunningFingerprint()
    for block in np.split(SIGNAL, [1, 777, 90_000], 1):
        running.add(block)
    assert running.result() == fingerprint(SIGNAL)
