"""The makers of the bundled models' solos."""

from pathlib import Path

import numpy as np
import pytest
from helpers import tone, write
from scipy import signal

from priorsep import UserError
from scripts.solos import backgrounds, effects, piano, produced, speech, staging
from scripts.solos.sets import Sets
from scripts.solos.sounds import RATE


def syllables(hertz=120):
    """Four seconds of a buzz that is on and off for a quarter of a second each."""
    time = np.arange(4 * RATE) / RATE
    buzz = effects.lowpass(signal.sawtooth(2 * np.pi * hertz * time), 2000)
    return 0.3 * buzz * (time % 0.5 < 0.25)


def range_db(sound):
    levels = sound[: len(sound) // 1000 * 1000].reshape(-1, 1000).std(1)
    return 20 * np.log10(np.percentile(levels, 90) / np.percentile(levels, 20))


def test_speech_loses_its_hiss_and_noisy_speech_is_passed_over():
    noise = np.random.default_rng(0).standard_normal(4 * RATE)
    hissy = syllables() + 1e-3 * noise
    assert range_db(speech.speech_of(write("hissy.wav", hissy, RATE), True)) > range_db(hissy) + 8
    assert speech.speech_of(write("noisy.wav", syllables() + 0.02 * noise, RATE), True) is None


def test_the_scoring_fold_and_the_clips_under_another_licence_are_left_out():
    for clip in ("1-100032-A", "5-203128-A", "1-40730-A", "2-96460-A"):
        write(f"sets/esc-10/001 - Dog bark/{clip}.wav")
    assert [path.stem for path in backgrounds._events(Sets(Path("sets")))] == ["1-100032-A"]


def test_a_missing_set_is_named():
    with pytest.raises(UserError, match="groove"):
        Sets(Path("sets")).files("groove")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_sung_speech_is_longer_and_has_a_tune(seed):
    pytest.importorskip("pyworld", reason="pip install '.[solos]'")
    from scripts.solos import singing

    spoken = syllables()[: 2 * RATE].astype(np.float32)
    sung = singing.sing(spoken, np.random.default_rng(seed))
    assert len(sung) > 1.1 * len(spoken)
    frames = sung[: len(sung) // 2000 * 2000].reshape(-1, 2000)
    loud = frames[frames.std(1) > 0.5 * sung.std()]
    spectra = np.abs(np.fft.rfft(loud * np.hanning(2000), 4 * RATE))[:, 200:]
    assert len(np.unique(np.round(12 * np.log2(200 + spectra.argmax(1))))) > 2  # Semitones.


def test_the_real_grands_validation_files_are_not_trained_on():
    for number in range(1, 11):
        write(
            f"sets/goldberg/{number:02d}.wav", tone(2000 if number == 10 else 200, 21, RATE), RATE
        )
    rng = np.random.default_rng(0)
    for held_out in [True, False] * 10:
        sound = piano._real(Sets(Path("sets").absolute()), held_out, rng)
        hertz = np.abs(np.fft.rfft(sound[:RATE])).argmax()
        assert (hertz > 1000) == held_out


def test_a_songs_stems_are_sorted_by_name_and_counted_once():
    names = {"VOX LEAD": 300, "KICK": 500, "KICK_mobile": 700, "HH_mobile": 900, "RISE": 1100}
    for name, hertz in names.items():
        write("take.wav", tone(hertz, 1, RATE), RATE).rename(f"song_Stem_{name}.m4a")
    heard = {
        source: np.flatnonzero(np.abs(np.fft.rfft(sound[1])) > 100).tolist()
        for source, sound in produced._stems(Path()).items()
    }
    assert heard == {"vocals": [300], "drums": [500, 900], "drums+bass+other": [500, 900]}


def test_clips_in_which_a_stem_rests_are_left_out():
    levels = np.repeat([1, 0.01, 0.5], 10 * RATE)
    sound = levels * np.random.default_rng(0).standard_normal((2, 30 * RATE))
    assert list(produced.clips(sound)) == [0, 2]


@pytest.mark.parametrize("source", staging.IMAGES)
def test_a_staged_clip_keeps_its_middle_and_has_a_side_in_its_range(source):
    image = staging.IMAGES[source]._replace(centred=0)
    rng = np.random.default_rng(0)
    sound = effects.highpass(rng.standard_normal(2 * RATE), 2000)
    for _ in range(5):
        left, right = staging.stage(sound, image, rng)
        np.testing.assert_allclose((left + right) / 2, sound, atol=1e-5)
        side_db = 20 * np.log10((left - right).std() / (left + right).std())
        assert image.side_db[0] - 0.1 < side_db < image.side_db[1] + 0.1
