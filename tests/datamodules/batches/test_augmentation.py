import numpy as np

from datamodules import ToyData
from datamodules.batches.augmentation import Augmentation, AugmentedBank
from datamodules.toy import Oscillator


def test_augmentation_stays_within_its_settings():
    settings = Augmentation(gain_db=6, speed=0.1, equaliser_db=3)
    bank = AugmentedBank(Oscillator("sine", 8000, (49, 49)), settings, 8000)
    rng = np.random.default_rng(0)
    crops = np.concatenate([bank.draw(8000, rng)[0] for _ in range(60)])
    hertz = np.abs(np.fft.rfft(crops)).argmax(1)
    peaks = crops.std(1) * np.sqrt(2)
    assert 395 < hertz.min() < 420 and 465 < hertz.max() < 490
    assert 0.38 < peaks.min() < 0.6 and 1.5 < peaks.max() < 2.05


def test_an_absent_source_is_silent_as_often_as_asked():
    bank = AugmentedBank(Oscillator("sine", 8000, (49, 49)), Augmentation(absent=0.3), 8000)
    rng = np.random.default_rng(0)
    peaks = np.array([abs(bank.draw(100, rng)[0]).max() for _ in range(300)])
    assert 0.22 < (peaks == 0).mean() < 0.38
    assert peaks[peaks > 0].min() > 0.5


def test_training_mixtures_are_clipped_as_often_as_asked_and_their_sources_are_not():
    def draw(split, clipping):
        data = ToyData(crop_length=400, augmentation=Augmentation(gain_db=1, clipping=clipping))
        return data.examples(split).draw(200, np.random.default_rng(0))

    plain = draw("train", 0)
    clipped = draw("train", 0.3)
    assert clipped["sources"].equal(plain["sources"])
    limit = clipped["mixture"].abs().amax(1, keepdim=True)
    assert clipped["mixture"].equal(plain["mixture"].clamp(-limit, limit))
    cut_db = 20 * (limit[:, 0] / plain["mixture"].abs().amax(1)).log10()
    assert 0.2 < (cut_db < 0).float().mean() < 0.4
    assert -15.01 < cut_db.min() < -12
    assert draw("validation", 1)["mixture"].equal(draw("validation", 0)["mixture"])


def test_a_room_is_at_most_as_loud_as_asked():
    class Click:
        def draw(self, length, rng):
            return np.eye(1, length, 8000 // 3, dtype="f"), "click"

    bank = AugmentedBank(Click(), Augmentation(reverb=1, reverb_db=12), 8000)
    rng = np.random.default_rng(0)
    responses = np.concatenate([bank.draw(8000, rng)[0] for _ in range(200)])
    room_db = 10 * np.log10((responses[:, 1:] ** 2).sum(1) / responses[:, 0] ** 2)
    assert -21 < room_db.min() < -18
    assert 10 < np.percentile(room_db, 98) < 14
