import miniatures
from corpus_checks import inspect, reasons, splits
from helpers import fails

from datamodules import (
    SupraData,
)
from datamodules.supra import read_labels


def test_supra_keeps_one_file_a_roll_and_copies_together():
    miniatures.supra("supra")
    assert reasons(inspect("supra", "supra")).keys() == {"bb000jx6754.mp3", "bb001jx6754_raw.wav"}
    found = list(splits(SupraData(root="supra")).values())
    assert len(found) == 100 and found[::2] == found[1::2] and len(set(found)) > 1


def test_real_supra_index(samples):
    labels = read_labels(samples / "supra/SUPRA/index.aton")
    assert "bb988jx6754" in labels and 100 < len(set(labels.values())) < len(labels)
    assert "only MIDI" in fails("inspect", "supra", samples / "supra")
