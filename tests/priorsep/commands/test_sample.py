from pathlib import Path

import pytest
import torch
from helpers import fails, run

from priorsep.audio.reading import read_audio


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["flow-tiny", "predictor-tiny-saw", "instglow-tiny", "transformer-tiny-saw"]
)
def test_sample(family, tiny_runs):
    command = ["sample", "--model", tiny_runs / family, "--count", 2, "--seconds", 0.1]
    run(*command)
    first, second = (read_audio(Path(f"samples/saw-{number}.wav"))[0] for number in (1, 2))
    assert first.shape == (1, 1470) and first.any() and not torch.equal(first, second)
    assert "--overwrite" in fails(*command)
    run(*command, "--overwrite")
    assert torch.equal(read_audio(Path("samples/saw-1.wav"))[0], first)
