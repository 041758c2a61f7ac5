import numpy as np
from helpers import tone, write

from datamodules import FolderData

SMALL = {"sample_rate": 8000, "crop_length": 1000}


def test_crops_skip_silence():
    write(
        "quiet/a/take.wav", np.concatenate([np.zeros(80000), tone(), np.zeros(80000), tone()] * 5)
    )
    batch = next(iter(FolderData(root="quiet", batch_size=64, **SMALL).train_dataloader()))
    assert (batch["sources"] != 0).float().mean((1, 2)).min() > 0.1
