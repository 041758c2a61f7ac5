import miniatures
from corpus_checks import SMALL, counts, first_batch, inspect, reasons, splits

from datamodules import MixedData, VctkData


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


def test_the_second_microphone_joins_its_speakers_split_on_request():
    root = str(miniatures.vctk("vctk", True))
    first = splits(VctkData(root))
    both = splits(VctkData(root, both_microphones=True))
    assert len(both) == 2 * len(first) - 1  # p280 has one microphone.
    assert all(first[name.rpartition("_")[0]] == split for name, split in both.items())
    assert len(MixedData({"vctk": root}, both_microphones=True).catalog.items) == len(both)
