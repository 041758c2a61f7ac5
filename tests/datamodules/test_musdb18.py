import miniatures
import pytest
from corpus_checks import SMALL, counts, first_batch, inspect, peak_hertz, reasons, splits
from helpers import snr

from datamodules import (
    MusdbData,
)


@pytest.mark.slow
@pytest.mark.parametrize("packed", [False, True])
def test_musdb(packed, ffmpeg):
    root = miniatures.musdb("parent/musdb", packed)
    (root / "train/Broken.stem.mp4").write_bytes(b"junk")
    found = inspect("musdb", "parent")
    assert counts(found) == [1, 1, 1] and "Broken.stem.mp4" in reasons(found)
    assert ("HQ" in found["edition"]) != packed
    data = MusdbData(root="parent", **SMALL)
    assert splits(data)["A & B - It's (No. 1)"] == "train"
    item = data.test_set()[0]
    assert item["id"] == ["C. D - E"] and data.sources == list(miniatures.MUSDB_HERTZ)
    assert [peak_hertz(x) for x in item["sources"][0]] == list(miniatures.MUSDB_HERTZ.values())
    assert 15 < snr(item["sources"].sum(1), item["mixture"]) < 50
    pair = MusdbData(root=str(root), sources=["vocals", "accompaniment"], **SMALL).test_set()[0]
    assert snr(pair["sources"][0, 1], item["sources"][0, :3].sum(0)) > 100
    vocals = first_batch(MusdbData(root=str(root), source="vocals", **SMALL))["sources"]
    assert vocals.shape == (8, 1, 2000) and vocals.std(2).min() > 0.05


@pytest.mark.slow
def test_real_musdb_decodes_as_musdb_does(samples, ffmpeg):
    import musdb

    data = MusdbData(root=str(samples / "musdb18"), sample_rate=44100, crop_length=4000)
    (track,) = musdb.DB(str(samples / "musdb18/MUSDB18-7"), subsets="test").tracks
    item = data.test_set()[0]
    for name, ours in zip(data.sources, item["sources"][0], strict=True):
        assert snr(ours[:250000], track.sources[name].audio.mean(1)[:250000]) > 40
    # This copy has none of the validation songs, so the training song lends its end.
    train, validation = (data.banks(s, ["bass"])[0].tracks[0] for s in ("train", "validation"))
    assert train.stop == validation.start < validation.stop
