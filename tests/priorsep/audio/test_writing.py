import os
from pathlib import Path

import pytest
import torch

from priorsep.audio.writing import write_stems


def test_an_interrupted_run_leaves_nothing():
    def blocks():
        yield torch.zeros(2, 1, 100)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_stems([Path("out/a.wav"), Path("out/b.wav")], blocks(), 8000)
    assert os.listdir() == []
