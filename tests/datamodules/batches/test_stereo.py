import numpy as np
import pytest
import torch
from helpers import snr, tone, write
from scipy import signal

from datamodules import FolderData, ToyData
from datamodules.batches.augmentation import Augmentation, AugmentedBank
from datamodules.batches.examples import Mixtures
from datamodules.batches.mixture_effects import TreatedMixtures
from datamodules.batches.stereo import BothSides, PlacedBank, set_apart
from priorsep.errors import UserError


class Noise:
    def draw(self, length, rng):
        return rng.standard_normal((1, length), np.float32), "noise"


def crops(bank, count=100):
    rng = np.random.default_rng(0)
    return np.stack([bank.draw(4000, rng)[0] for _ in range(count)])


def correlations(pairs):
    return np.array([np.corrcoef(pair)[0, 1] for pair in pairs])


@pytest.mark.parametrize("aligned", [False, True])
def test_crops_keep_a_files_channels_and_put_mono_on_both(aligned):
    left = np.stack([tone(500, 3), 0.5 * tone(500, 3)], 1)
    write("data/song/a.wav", left, subtype="FLOAT")
    write("data/song/b.wav", tone(900, 3), subtype="FLOAT")
    options = {"sample_rate": 8000, "crop_length": 800, "layout": "stems", "aligned": aligned}
    batch = FolderData(root="data", channels=2, **options).train_dataloader().dataset[0]
    a, b = batch["sources"].unbind(1)
    assert batch["mixture"].shape == a.shape == (8, 2, 800)
    assert snr(2 * a[:, 1], a[:, 0]) > 50 and torch.equal(b[:, 0], b[:, 1])
    assert snr(batch["mixture"], a + b) > 100
    assert FolderData(root="data", **options).training_sample(2)["mixture"].shape == (2, 800)


def test_a_place_is_a_pan_of_constant_power():
    pairs = crops(PlacedBank(BothSides(Noise()), Augmentation(place=0.5), 8000))
    angles = np.degrees(np.arctan2(*pairs.std(2).T))
    assert 22.4 < angles.min() < 30 and 60 < angles.max() < 67.6
    assert correlations(pairs).min() > 0.9999
    assert pairs.var(2).sum(1) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("name", ["width", "doubling", "reverb"])
def test_the_other_effects_make_the_channels_differ_as_often_as_asked(name):
    settings = Augmentation(**{name: 0.4})
    bank = AugmentedBank(PlacedBank(BothSides(Noise()), settings, 8000), settings, 8000, 2)
    found = correlations(crops(bank))
    assert 0.25 < (found < 0.9999).mean() < 0.55 and found.min() < 0.7


def test_stereo_settings_are_refused_in_mono():
    with pytest.raises(UserError, match=r"width has no effect while data\.channels is 1"):
        ToyData(augmentation=Augmentation(width=0.5)).train_dataloader()


def treated(**settings):
    banks = [PlacedBank(BothSides(Noise()), Augmentation(width=1), 16000)] * 2
    plain = Mixtures(banks, 8000, [1.0, 1.0], 2)
    both = (plain, TreatedMixtures(plain, Augmentation(**settings), 16000))
    return [examples.draw(6, np.random.default_rng(0)) for examples in both]


@pytest.mark.parametrize("name", ["small_device", "limiting", "downmix"])
def test_an_effect_that_changes_the_sources_keeps_their_sum(name):
    before, after = treated(**{name: 1})
    assert snr(after["mixture"], before["mixture"]) < 15
    assert snr(after["sources"].sum(1), after["mixture"]) > 100


def test_a_small_device_has_no_bass():
    density = signal.welch(treated(small_device=1)[1]["mixture"].numpy(), 16000, nperseg=1600)[1]
    assert np.median(density[..., 4] / density[..., 100:200].mean(-1)) < 0.01


def test_a_limiter_keeps_the_peak_and_raises_the_level():
    before, after = (batch["mixture"].flatten(1) for batch in treated(limiting=1))
    assert (after.abs().amax(1) <= 1.0001 * before.abs().amax(1)).all()
    assert (after.std(1) > before.std(1)).all()


def test_coding_changes_the_mixture_alone_and_keeps_its_time():
    before, after = treated(lossy=1)
    assert torch.equal(before["sources"], after["sources"])
    assert 2 < snr(after["mixture"], before["mixture"]) < 30


def test_a_layout_reaches_every_place_and_keeps_a_centred_source_whole():
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((4, 1, 100)).repeat(2, 1)
    placed = np.stack([set_apart(sources, rng) for _ in range(200)])
    np.testing.assert_allclose(np.square(placed).sum(2)[0], np.square(sources).sum(1))
    degrees = np.degrees(np.arctan2(placed[:, :, 1, 0], placed[:, :, 0, 0])) % 180
    assert np.histogram(degrees, 12, (0, 180))[0].min() > 10 and np.ptp(degrees, axis=1).min() > 0
    assert np.isclose(degrees, 90).mean() > 0.1
