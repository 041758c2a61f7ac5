import numpy as np
import pytest
import torch
from helpers import tone

from priorsep.audio.reading import read_audio
from priorsep.metrics.separation import score_item

LOW = tone(300, 2)
HIGH = tone(2000, 2)
NOISE = tone(1000, 2)


@pytest.mark.parametrize("level", [1, 1e-6])
def test_scores_of_orthogonal_tones_by_hand(level):
    references = level * torch.from_numpy(np.stack([LOW, 2 * HIGH]))[:, None]
    estimates = (
        level
        * torch.from_numpy(np.stack([0.5 * LOW + 0.05 * NOISE, 2 * HIGH + 0.5 * LOW]))[:, None]
    )
    low, high = score_item(["low", "high"], estimates, references, references.sum(0))
    assert low["si_sdr"] == pytest.approx(20, abs=1e-3)
    assert low["si_sdri"] == pytest.approx(20 + 6.0206, abs=1e-3)
    assert low["sdr"] == pytest.approx(-10 * np.log10(0.2525), abs=1e-3)
    assert high["si_sdri"] == pytest.approx(6.0206, abs=1e-3)
    assert high["mix_consistency"] == pytest.approx(10 * np.log10(5 / 0.0025), abs=1e-2)


def test_a_real_mixture_is_the_sum_of_its_references(samples):
    folder = samples / "speech-piano-dev/00"
    speech, piano, mixture = (
        read_audio(folder / f"{n}.flac")[0] for n in ("speech", "piano", "mixture")
    )
    rows = score_item(["speech", "piano"], *[torch.stack([speech, piano])] * 2, mixture)
    assert rows[0]["mix_consistency"] > 60
