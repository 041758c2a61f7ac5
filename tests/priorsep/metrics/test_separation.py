import numpy as np
import pytest
import torch
from helpers import tone

from priorsep.audio.reading import read_audio
from priorsep.metrics import sdr, si_sdr
from priorsep.metrics.blocks import Block
from priorsep.metrics.judging import judge_blocks

LOW = tone(300, 2)
HIGH = tone(2000, 2)
NOISE = tone(1000, 2)


def rows_of(sources, estimates, references, mixture):
    return judge_blocks("item", sources, [Block(references, mixture, {"m": estimates})], 8000).rows


@pytest.mark.parametrize("measure", [si_sdr, sdr])
def test_signals_without_a_channel_axis_give_a_number(measure):
    reference, noise = torch.from_numpy(LOW), torch.from_numpy(NOISE)
    score = measure(reference + 0.1 * noise, reference)
    assert score.shape == ()
    assert float(score) == pytest.approx(20, abs=1e-3)
    assert float(measure((reference + 0.1 * noise)[None], reference)) == float(score)


@pytest.mark.parametrize("level", [1, 1e-6])
def test_scores_of_orthogonal_tones_by_hand(level):
    references = level * torch.from_numpy(np.stack([LOW, 2 * HIGH]))[:, None]
    estimates = (
        level
        * torch.from_numpy(np.stack([0.5 * LOW + 0.05 * NOISE, 2 * HIGH + 0.5 * LOW]))[:, None]
    )
    low, high = rows_of(["low", "high"], estimates, references, references.sum(0))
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
    rows = rows_of(["speech", "piano"], *[torch.stack([speech, piano])] * 2, mixture)
    assert rows[0]["mix_consistency"] > 60
