import numpy as np
import pytest
import torch
from helpers import tone

from priorsep.report.listening_test import anchor


@pytest.mark.parametrize("rate", [16000, 22050, 48000])
@pytest.mark.parametrize(("hertz", "least", "most"), [(3400, -0.11, 0.01), (4000, -300, -49.9)])
def test_the_anchor_keeps_what_is_below_its_edge(rate, hertz, least, most):
    x = torch.from_numpy(tone(hertz, rate=rate))
    gain = anchor(x, rate)[rate // 2 :].std() / x.std()
    assert least < 20 * np.log10(float(gain)) < most
