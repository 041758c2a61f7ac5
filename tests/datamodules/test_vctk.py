import miniatures
from corpus_checks import SMALL, counts, first_batch, inspect, reasons, splits

from datamodules import (
    VctkData,
)


def test_vctk_splits_by_speaker_in_both_versions_and_stays_put():
    old, new = (VctkData(root=str(miniatures.vctk(f"v{m}", m)), **SMALL) for m in (0, 1))
    assert (
        splits(old) == splits(new)
        and len(splits(new)) == 42
        and len(set(splits(new).values())) == 3
    )
    assert reasons(inspect("vctk", "v1")).keys() == {"log.txt", "p280_295.raw"}
    miniatures.vctk("v1", True, range(300, 320))
    assert splits(new).items() < splits(VctkData(root="v1")).items()
    long_crops = first_batch(VctkData(root="v0", sample_rate=8000, crop_length=16000))["sources"]
    assert (
        long_crops.abs() > 1e-3
    ).float().mean() > 0.9  # Utterances joined, without their lead-in.


def test_real_vctk(samples):
    assert sum(counts(inspect("vctk", samples / "vctk"))) == 31
    data = VctkData(root=str(samples / "vctk/VCTK-Corpus"), **SMALL)
    speakers = {(name[:4], split) for name, split in splits(data).items()}
    assert len(speakers) == len(dict(speakers)) and first_batch(data)["sources"].std(2).min() > 1e-4
