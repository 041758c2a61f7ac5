"""The models for songs and for noisy speech, on real recordings that they never heard."""

import pytest
import torch
from scipy import signal

from priorsep import Separator
from priorsep.audio.discovery import stem_files
from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.metrics.separation import si_sdr
from scripts import score_cards

BAND = ("drums", "bass", "vocals", "other")


def solos(folder, seconds=6):
    """Return {source: (1, time)} from the middle of an item, and the rate."""
    found = {}
    for name, path in stem_files(folder).items():
        audio, rate = read_audio(path)
        found[name] = audio[:, max(0, (audio.shape[1] - seconds * rate) // 2) :][
            :, : seconds * rate
        ]
    del found["mixture"]
    return found, rate


def gains(separator, references, rate):
    mixture = sum(references.values())
    stems = separator(mixture, rate)
    return {
        name: float(si_sdr(stems[name], reference) - si_sdr(mixture, reference))
        for name, reference in references.items()
        if name in stems
    }


@pytest.mark.slow
@pytest.mark.parametrize("models", [["band"], BAND, ["vocals"], ["drums", "bass"]], ids="+".join)
def test_every_stem_of_a_song_gains(models, samples):
    found = gains(Separator.load(*models), *solos(samples / "band-dev/Rock"))
    assert len(found) == (4 if models == ["band"] else len(models))
    assert min(found.values()) > 3, found


@pytest.mark.slow
@pytest.mark.parametrize("passband", [[150], [300, 3400]], ids=str)
def test_every_stem_gains_without_its_low_end(passband, samples):
    songs = sorted((samples / "band-dev").glob("*/"))
    rows = score_cards.score(["band"], songs, absent=False, passband=passband)
    assert len(rows) == 4 and min(row["SI-SDRi"] for row in rows) > 4, rows


@pytest.mark.slow
def test_no_place_of_the_singer_is_worse_than_mono(samples):
    songs = sorted((samples / "songs-dev").glob("*/"))[::6]

    def vocals(*place):
        return score_cards.score(["band"], songs, absent=False, place=place)[0]["SI-SDRi"]

    mono = vocals()
    assert vocals(0, 90) > 18
    for place in (135, 45), (20, 70), (40, 50), (90, 5):
        assert vocals(*place) > mono - 0.5, place


@pytest.mark.slow
@pytest.mark.parametrize("item", ["02-room", "11-event", "15-music"])
def test_speech_comes_out_of_noise(item, samples):
    references, rate = solos(samples / "speech-background-dev" / item)
    assert gains(Separator.load("speech-background"), references, rate)["speech"] > 7


@pytest.mark.slow
def test_a_drum_model_combines_with_speech_and_piano(samples):
    references, rate = solos(min((samples / "speech-piano-dev").iterdir()))
    song, song_rate = solos(samples / "band-dev/Rock")
    drums = resample(song["drums"], song_rate, rate)
    references["drums"] = drums * references["speech"].std() / drums.std()
    found = gains(Separator.load("drums", "speech", "piano", rest=False), references, rate)
    assert len(found) == 3 and min(found.values()) > 5, found


@pytest.mark.slow
def test_songs_without_their_singers_have_little_in_vocals(samples):
    separator = Separator.load("band")
    levels = []
    for song in sorted((samples / "band-dev").glob("*/")):
        references, rate = solos(song)
        mixture = sum(audio for name, audio in references.items() if name != "vocals")
        levels.append(20 * (separator(mixture, rate)["vocals"].std() / mixture.std()).log10())
    assert sum(levels) / len(levels) < -20 and max(levels) < -14, levels


@pytest.mark.slow
def test_band_separates_above_8_khz_better_than_a_guess_from_below(samples):
    references, rate = solos(samples / "band-dev/80sRock")
    highpass = signal.butter(12, 8500, "highpass", fs=rate, output="sos")

    def treble_score(*models):
        stems = Separator.load(*models)(sum(references.values()), rate)
        pairs = [(stems[name], references[name]) for name in ("drums", "vocals")]
        filtered = [[torch.from_numpy(signal.sosfilt(highpass, x)) for x in pair] for pair in pairs]
        return sum(si_sdr(*pair) for pair in filtered) / 2

    assert treble_score("band") > treble_score(*BAND) + 1
