import json
from pathlib import Path

import pytest
from helpers import checkpoint
from reproducing import reproduce


@pytest.mark.slow
def test_the_thesiss_encoder_trains_under_noisy_priors_and_is_scored():
    reproduce("papers/posterior", "--tiny", "--folder", ".")
    (prior,) = checkpoint("runs/posterior-paper")["priors"]
    assert prior["settings"]["noise_level"] == 0.359
    (scores,) = Path("runs/results").glob("posterior-toy*/test/scores.json")
    summary = json.loads(scores.read_text(encoding="utf-8"))["summary"]
    assert list(summary) == ["sine", "saw", "square", "triangle"]
