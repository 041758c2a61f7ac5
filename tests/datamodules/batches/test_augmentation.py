import numpy as np

from datamodules.batches.augmentation import Augmentation, AugmentedBank
from datamodules.toy import Oscillator


def test_augmentation_stays_within_its_settings():
    settings = Augmentation(gain_db=6, speed=0.1, equaliser_db=3)
    bank, rng = (
        AugmentedBank(Oscillator("sine", 8000, (49, 49)), settings, 8000),
        np.random.default_rng(0),
    )
    crops = np.concatenate([bank.draw(8000, rng)[0] for _ in range(60)])
    hertz, peaks = np.abs(np.fft.rfft(crops)).argmax(1), crops.std(1) * np.sqrt(2)
    assert 395 < hertz.min() < 420 and 465 < hertz.max() < 490
    assert 0.38 < peaks.min() < 0.6 and 1.5 < peaks.max() < 2.05


def test_an_absent_source_is_silent_as_often_as_asked():
    bank = AugmentedBank(Oscillator("sine", 8000, (49, 49)), Augmentation(absent=0.3), 8000)
    rng = np.random.default_rng(0)
    peaks = np.array([abs(bank.draw(100, rng)[0]).max() for _ in range(300)])
    assert 0.22 < (peaks == 0).mean() < 0.38
    assert peaks[peaks > 0].min() > 0.5
