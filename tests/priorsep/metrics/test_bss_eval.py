import json

import numpy as np
import pytest
import torch

from priorsep.metrics.bss_eval import bss_eval


@pytest.mark.slow
def test_musevals_regression_file(samples, ffmpeg):
    import musdb

    (track,) = musdb.DB(str(samples / "musdb18/MUSDB18-7"), subsets="train").tracks
    names = ["vocals", "accompaniment"]
    legacy = np.random.RandomState(0)
    estimates = torch.tensor(np.stack([legacy.random_sample(track.audio.shape) for _ in names])).mT
    references = torch.tensor(np.stack([track.targets[name].audio for name in names])).mT
    ours = bss_eval(names, estimates, references, 44100)[1]["targets"]
    wanted = json.loads(next(samples.glob("musdb18/museval_regression/*.json")).read_text())[
        "targets"
    ]
    for found, target in zip(ours, wanted, strict=True):
        assert found["name"] == target["name"]
        for mine, theirs in zip(found["frames"], target["frames"], strict=True):
            assert mine["time"] == theirs["time"]
            assert mine["metrics"] == pytest.approx(theirs["metrics"], abs=0.1)
