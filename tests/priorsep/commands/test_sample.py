from pathlib import Path

import pytest
import torch
from helpers import fails, run, write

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


def test_overwrite_replaces_only_the_samples_that_were_recorded():
    words = ["sample", "--model", "speech-prior", "--seconds", 0.05, "-o", "out", "--overwrite"]
    run(*words, "--count", 1)
    run(*words, "--count", 1)
    own = write("out/speech-2.wav")
    before = own.read_bytes()
    assert "speech-2.wav is in the way" in fails(*words, "--count", 2)
    assert own.read_bytes() == before
