import miniatures
import torch
from corpus_checks import SMALL, peak_hertz

from datamodules import (
    MixedData,
)


def test_mixtures_across_corpora_are_fixed(monkeypatch):
    roots = {"vctk": str(miniatures.vctk("vctk", True)), "supra": str(miniatures.supra("supra"))}
    items = []
    for seed in "12":
        monkeypatch.setenv("PL_GLOBAL_SEED", seed)
        data = MixedData(
            roots, sources=["speech", "piano"], test_length=4000, test_items=3, **SMALL
        )
        items.append(data.test_set()[2])
    assert torch.equal(items[0]["mixture"], items[1]["mixture"])
    assert [peak_hertz(x) for x in items[0]["sources"][0]] == [300, 1000]
