"""Each fast loop gives what its plain transcription gives. Nothing here is timed."""

import pytest
import torch
from loops import LOOPS, Loop


@pytest.mark.slow
@pytest.mark.parametrize("name", LOOPS)
def test_ours_agrees_with_the_baseline(name, request):
    if name == "loader":
        request.getfixturevalue("ffmpeg")
    LOOPS[name](torch.device("cpu"), tiny=True).check()


@pytest.mark.parametrize("wrong", [1.001, float("nan")])
def test_a_disagreement_is_noticed(wrong):
    with pytest.raises(AssertionError, match="differ"):
        Loop(lambda: torch.full((3,), wrong), lambda: torch.ones(3)).check()
