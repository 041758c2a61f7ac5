import numpy as np
import pytest
import torch
from helpers import snr, tone
from struck_strings import SCORE, play

from priorsep import Transcriber, UserError
from priorsep.audio.reading import read_audio
from priorsep.metrics.transcription import NoteFMeasure
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.solvers.dictionary_search import OvercompleteNmf, Search
from priorsep.transcription.notes import Note, find_notes, read_notes
from priorsep.transcription.transcriber import choose_method, transcribe
from scripts.synthesis.instruments import named_samples, sampled_piano

NOTES = ["A4", "A5", "A6"]


def dictionary(kind="glow"):
    return NoteDictionary(NOTES, 8000, DdsSettings(kind, 128, 2, 2, 8)).eval()


def test_a_chord_is_transcribed_and_its_notes_masked_out():
    model = dictionary()
    tones = torch.from_numpy(np.stack([tone(hertz, level=0.1) for hertz in (440, 880, 1760)]))
    nmf = OvercompleteNmf(model.features(tones)[..., 5].T, torch.arange(3), 3, Search(steps=300))
    chord = tones[0] + tones[2]
    model.level.fill_(chord.std())
    result = transcribe(chord, model, nmf, [93])
    assert {note.pitch for note in result.notes} == {69, 93}
    assert snr(result.audio[0, 300:-300], tones[2, 300:-300]) > 20


@pytest.fixture(scope="module")
def bundled():
    return Transcriber.load()


def note_f(found, truth=SCORE):
    return float(NoteFMeasure()(found, truth))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "level"), [(1, 1), (-0.9, 0.95), (-1, 1), (-0.5, 0.75), (0, 0.5)]
)
def test_a_notes_sound_is_not_lost_to_opposite_phase(right, level, bundled):
    alone = play(SCORE[1:2])
    other = play(SCORE[:1])[: len(alone)]
    other = 2 * np.pad(other, (0, len(alone) - len(other)))  # It is louder, and in phase.
    sound = bundled(np.stack([alone + other, right * alone + other]), 16000, ["E4"]).audio[0]
    assert float(sound @ torch.from_numpy(alone).float()) / (alone @ alone) == pytest.approx(
        level, rel=0.25
    )


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("DDS-2", {"nmf_lr": 0.1}),
        ("DDS-1", {"components": 4}),
        ("DDS-1", {"whole": True}),
        ("DDS-2", {"chunk_frames": 10, "whole": True}),
    ],
)
def test_a_setting_without_effect_is_refused(method, settings):
    with pytest.raises(UserError, match=f"{next(iter(settings))} has no effect"):
        Transcriber.load(dictionary("realnvp"), method=method, **settings)


def test_a_callers_model_can_still_be_trained():
    model = dictionary().train()
    transcribers = [
        Transcriber.load(model, steps=1),
        Transcriber(*choose_method(model, None, {"steps": 1})),
    ]
    for transcriber in transcribers:
        assert transcriber(tone(), 8000).activations.any() and not transcriber.model.training
    assert all(module.training for module in model.modules())
    assert all(p.requires_grad and p.grad is None for p in model.parameters())


@pytest.mark.slow
def test_pitches_times_ends_velocities_and_sound(bundled):
    result = bundled(play(SCORE), 16000, ["E4"])
    assert bundled.pitches == list(range(21, 109)) and note_f(result.notes) > 0.8
    found = [
        min((n for n in result.notes if n.pitch == pitch), key=lambda n: abs(n.onset - onset))
        for onset, _, pitch, _ in SCORE
    ]
    for note, truth in zip(found, SCORE, strict=True):
        assert note.onset == pytest.approx(truth.onset, abs=0.03)
        assert note.offset == pytest.approx(truth.offset, abs=0.1)
    assert found[4].velocity > found[3].velocity + 10
    alone = play(SCORE[1:2])
    assert snr(result.audio[0, : len(alone)][:16000], alone[:16000]) > 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "cents", "change"),
    [
        (44100, 25, lambda x: np.stack([x, -x])),
        (22050, -35, lambda x: 1e-9 * x.astype(float)),
        (8000, 0, lambda x: torch.from_numpy(1000 * x + 3000)),
    ],
)
def test_any_rate_tuning_level_and_channels(bundled, rate, cents, change):
    assert note_f(bundled(change(play(SCORE, rate, cents)), rate).notes) > 0.75


@pytest.mark.slow
def test_a_given_tuning_reaches_beyond_a_quarter_tone():
    assert note_f(Transcriber.load(tuning=-100)(play(SCORE, cents=-100), 16000).notes) > 0.8


def test_silence_has_no_notes(bundled):
    noise = torch.randn(2, 88200)
    time = torch.arange(88200) / 44100
    hum = sum(torch.sin(2 * torch.pi * 50 * order * time) / order for order in range(1, 8))
    for audio in (0 * noise, 0 * noise + 0.3, noise[:, :1], (noise / 3).round() / 2**15):
        result = bundled(audio, 44100, [60])
        assert result.notes == [] and result.audio.isfinite().all()
    assert bundled(hum + 0.1 * noise, 44100).notes == []


@pytest.mark.slow
@pytest.mark.parametrize("cents", [3, 6])
@pytest.mark.parametrize("pitch", [48, 55, 67])
def test_beating_strings_strike_no_second_note(pitch, cents, bundled):
    held = [Note(0.5, 2.0, pitch, 90)]
    sound = play(held) + 0.7 * play(held, cents=cents)
    assert [note.pitch for note in bundled(sound, 16000).notes] == [pitch]


@pytest.mark.slow
def test_a_rooms_murmur_is_hardly_any_notes(bundled, samples):
    notes = []
    for item in sorted((samples / "speech-background-dev").glob("*-room")):
        room, rate = read_audio(next(item.glob("background.*")))
        piano = play(SCORE, rate)
        room = room[0].numpy() * 0.1 * piano.std() / float(room.std())
        notes += bundled(np.concatenate([room, room[: len(piano)] + piano]), rate).notes
    assert sum(note.onset < 6 for note in notes) < 8  # Of the eight rooms together.


@pytest.mark.slow
@pytest.mark.parametrize("bass", [[], [48, 52, 55, 53, 55, 48]])
def test_the_top_keys_are_found_alone_and_over_a_bass(bass, bundled, samples):
    # This piano's C8 sounds a semitone sharp.
    recorded = named_samples(samples / "salamander").items()
    piano = sampled_piano({(key + (key == 108), force): path for (key, force), path in recorded})
    notes = [
        Note(0.3 + 0.6 * beat, 0.8 + 0.6 * beat, key, 80)
        for hand in ([96, 100, 103, 105, 107, 108], bass)
        for beat, key in enumerate(hand)
    ]
    found = bundled(piano(notes, 16000), 16000).notes
    for note in notes:
        assert any(x.pitch == note.pitch and abs(x.onset - note.onset) < 0.05 for x in found)
    assert len(found) <= len(notes) + 1  # As the card says, C8 may bring a soft B7.


def test_the_other_finders_and_the_threshold(bundled):
    evidence = bundled.evidence(play(SCORE), 16000)

    def notes(**options):
        return Transcriber(bundled.model, bundled.decomposer, **options).find(evidence)

    assert note_f(notes(finder="rises")) > 0.6
    assert notes(finder="levels") == find_notes(evidence.activations, bundled.pitches, 50)
    assert len(notes(threshold=0.001)) > len(notes()) > len(notes(threshold=1))


def test_a_threshold_keeps_its_meaning_for_a_dictionary_without_a_classifier():
    assert Transcriber.load(dictionary()).finder == "rises"
    assert Transcriber.load(dictionary(), threshold=0.2).finder == "levels"
    with pytest.raises(UserError, match="Choose from: rises, levels"):
        Transcriber.load(dictionary(), finder="classifier")


@pytest.mark.parametrize(
    ("waveform", "rate", "message"),
    [
        (np.zeros(9, np.int16), 16000, "give floats"),
        (np.zeros((1, 1, 9)), 16000, "give floats"),
        (np.zeros(0), 16000, "give floats"),
        (np.zeros((900, 2)), 16000, "time on the last axis"),
        (np.array([0, np.nan, 0]), 44100, "NaN"),
        (np.zeros(9), 44.1, "sample_rate"),
    ],
)
def test_bad_waveforms(bundled, waveform, rate, message):
    with pytest.raises(UserError, match=message):
        bundled(waveform, rate)


@pytest.mark.slow
def test_a_real_piece(bundled, samples):
    path = next(samples.rglob("MAPS_MUS-bor_ps6_ENSTDkCl.flac"))
    audio, rate = read_audio(path)
    truth = [note for note in read_notes(path.with_suffix(".txt")) if note.onset < 20]
    assert note_f(bundled(audio[:, : 20 * rate], rate).notes, truth) > 0.75


@pytest.mark.slow
def test_bfloat16_and_another_default_device():
    transcriber = Transcriber.load(precision="bf16-mixed")
    audio = torch.from_numpy(play(SCORE))
    with torch.device("meta"):
        result = transcriber(audio, 16000, ["C3"])
    assert note_f(result.notes) > 0.75 and result.audio.isfinite().all()
