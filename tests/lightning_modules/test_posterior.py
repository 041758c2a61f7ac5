import math

import pytest
import torch

from lightning_modules.posterior import Remix

TIME = torch.arange(8000)
LOW, HIGH = (torch.sin(2 * math.pi * TIME / period) for period in (400, 4))


def decibels(share):
    return 10 * math.log10(share + 1e-3)


def test_the_remix_loss_pools_the_sources_or_takes_each_in_decibels():
    error = torch.stack([LOW, 0.1 * LOW])[None]
    mixture = LOW[None]
    assert float(Remix().loss(error, mixture)) == pytest.approx(decibels(0.505), abs=1e-3)
    each = (decibels(1) + decibels(0.01)) / 2
    assert float(Remix(per_source=True).loss(error, mixture)) == pytest.approx(each, abs=1e-3)


def test_the_treble_term_makes_a_high_error_cost_more_than_a_low_one():
    def extra_cost(remix):
        high, low = (remix.loss(0.3 * x[None, None], (LOW + HIGH)[None]) for x in (HIGH, LOW))
        return float(high - low)

    assert extra_cost(Remix()) == pytest.approx(0, abs=1e-3)
    assert extra_cost(Remix(treble_weight=0.5)) > 5
