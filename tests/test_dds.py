import json
from pathlib import Path

import mido
import mir_eval
import numpy as np
import pytest
import soundfile
import torch
from helpers import csv_rows, fails, perturb, run, snr, tone, write
from scipy.optimize import nnls

from lightning_modules.adversary import Adversary
from priorsep.metrics.transcription import FrameFMeasure, NoteFMeasure, SourceAttribution, Sparsity
from priorsep.midi import to_midi
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.notes import Note, find_notes, piano_roll
from priorsep.solvers.dictionary_search import FramewiseDds, OvercompleteNmf, Search, SharedDds
from priorsep.transcriber import transcribe

NOTES = ["A4", "A5", "A6"]


def dictionary(kind="glow"):
    return NoteDictionary(NOTES, 8000, DdsSettings(kind, 128, 2, 2, 8)).eval()


class Combs:
    """Note k owns every third bin; its latents change their strengths."""

    sources, free = NOTES, 12

    def entries(self, latents):
        return (torch.arange(12) % 3 == torch.arange(3)[:, None])[..., None] * (1 + latents)


def test_features_of_a_full_scale_tone():
    model, x = dictionary(), torch.from_numpy(tone(1000, level=1))
    features = model.features(x)
    assert features.shape == (64, 126) and features[:, 5].argmax() == 15
    assert features[15, 5].item() == pytest.approx(1, abs=1e-4)
    torch.testing.assert_close(
        model.frame_features(x[4 * 64 : 6 * 64]), features[:, 5], atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("kind", ["glow", "realnvp"])
def test_entries_encode_to_their_note_and_latents(kind):
    model = perturb(dictionary(kind), 0.02)
    latents = torch.randn(3, model.free, 5)
    found = model.encode(model.entries(latents).permute(2, 0, 1))[0]
    torch.testing.assert_close(
        found[..., -model.free :].permute(1, 2, 0), latents, atol=1e-3, rtol=0
    )
    if kind == "glow":
        torch.testing.assert_close(found[..., :3], torch.eye(3).expand(5, 3, 3), atol=1e-3, rtol=0)


def test_nmf_agrees_with_nonnegative_least_squares():
    frames, labels, spectrogram = (
        torch.rand(20, 6),
        torch.tensor([0, 0, 0, 1, 2, 2]),
        torch.rand(20, 4),
    )
    result = OvercompleteNmf(frames, labels, 3, Search(steps=3000, halve_after=50))(
        spectrogram, [0, 1, 2]
    )
    h = (
        np.stack([nnls(frames, column)[0] for column in spectrogram.T], 1)
        * frames.norm(dim=0)[:, None].numpy()
    )
    np.testing.assert_allclose(result.activations, [h[:3].sum(0), h[3], h[4:].sum(0)], atol=0.02)
    torch.testing.assert_close(result.parts.sum(0), result.total)


@pytest.mark.parametrize("method", [SharedDds, FramewiseDds])
def test_the_dictionary_adapts_and_activations_are_rescaled(method):
    gains = torch.tensor([[1.0, 0, 0.5, 0, 1], [0, 1, 0.5, 0, 0], [0, 0, 0, 0, 2]])
    entries = Combs().entries(0.4 * torch.rand(3, 12, 1))[..., 0]
    result = method(Combs(), Search(components=2, lr=0.02, chunk_frames=3))(entries.T @ gains)
    torch.testing.assert_close(result.total, entries.T @ gains, atol=0.03, rtol=0)
    torch.testing.assert_close(
        result.activations, gains * entries.norm(dim=1)[:, None], atol=0.06, rtol=0
    )


def test_the_cost_weights_each_entrys_nll_by_its_share():
    method = SharedDds(Combs(), Search(components=1, likelihood_weight=2.0))
    latents, h = (
        torch.tensor([0.0, 1, 2])[:, None, None].expand(3, 12, 1),
        torch.tensor([1.0, 3, 0])[:, None, None],
    )
    w = method.dictionary(latents)
    cost = method.cost(method.mix(w, h) + 0.5, latents, w, h)
    assert cost.item() == pytest.approx(0.5 * 12**0.5 + 2 * (0.5 * np.log(2 * np.pi) + 0.75 * 0.5))


def test_the_search_decodes_once_a_step_and_stops_on_a_plateau():
    model, calls = Combs(), []
    model.entries = lambda z: calls.append(1) or 0 * z
    SharedDds(model, Search(stop_after=20, likelihood_weight=0))(torch.rand(12, 3))
    assert len(calls) == 22


def test_the_adversary_learns_a_leak_and_stays_hidden():
    adversary, latents = Adversary(4, 16, 3, 0.01), 0.1 * torch.randn(32, 3, 4) + torch.eye(3, 4)
    adversary.update(latents, 60)
    assert adversary(latents).mean() < 0.05 and not any(
        p.requires_grad for p in adversary.parameters()
    )


def test_measures():
    activations, roll = (
        torch.tensor([[3.0, 0.04], [1, 0]]),
        torch.tensor([[True, True], [False, True]]),
    )
    assert SourceAttribution()(activations, roll).item() == pytest.approx(3.04 / 4.04)
    assert SourceAttribution()(0 * activations, roll) == 0 and Sparsity()(activations) == 0.5
    estimate, roll = torch.rand(2, 12, 40) < 0.3
    hertz = [[440 * 2 ** (np.flatnonzero(f) / 12) for f in x.T] for x in (roll, estimate)]
    precision, recall = mir_eval.multipitch.metrics(
        np.arange(40.0), hertz[0], np.arange(40.0), hertz[1]
    )[:2]
    assert FrameFMeasure()(estimate, roll).item() == pytest.approx(2 / (1 / precision + 1 / recall))
    truth = [Note(0, 1, 60), Note(1, 2, 62), Note(2, 3, 64)]
    assert NoteFMeasure()([Note(0.04, 0.2, 60), Note(1.1, 2, 62)], truth).item() == pytest.approx(
        0.4
    )
    assert NoteFMeasure()([], truth) == 0


def test_notes_survive_the_roll_and_the_midi_file():
    notes = [Note(0.1, 0.5, 60, 100), Note(0.3, 0.9, 62, 100), Note(0.7, 0.8, 60, 100)]
    assert find_notes(piano_roll(notes, range(60, 63), 50, 50).float(), range(60, 63), 50) == notes
    to_midi(notes).save("notes.mid")
    now, onsets = 0, []
    for message in mido.MidiFile("notes.mid"):
        now += message.time
        onsets += (
            [(round(now, 3), message.note)] * (message.type == "note_on")
            if not message.is_meta and message.type != "program_change"
            else []
        )
    assert onsets == [(0.1, 60), (0.3, 62), (0.7, 60)]


def test_a_key_struck_again_is_a_new_note():
    decay = torch.linspace(1, 0.3, 10)
    assert [n.onset for n in find_notes(torch.cat([decay, decay])[None], [60], 10)] == [0, 1]


def test_a_chord_is_transcribed_and_its_notes_masked_out():
    model = dictionary()
    tones = torch.from_numpy(np.stack([tone(hertz, level=0.1) for hertz in (440, 880, 1760)]))
    nmf = OvercompleteNmf(model.features(tones)[..., 5].T, torch.arange(3), 3, Search(steps=300))
    result = transcribe(tones[0] + tones[2], model, nmf, 0.5, False, [93])
    assert {note.pitch for note in result.notes} == {69, 93}
    assert snr(result.audio[0, 300:-300], tones[2, 300:-300]) > 20


def test_table_two_with_a_sweep(runs, capsys):
    flags = [
        "--model.comparison.models",
        "[runs/dds-tiny-realnvp]",
        "--model.comparison.components",
        "[1, 3]",
    ]
    run("test", "--config", "dds/tiny", "--ckpt_path", "best", *flags)
    summary = json.loads((runs / "dds-tiny/test/scores.json").read_text())["summary"]
    assert list(summary) == [
        "NMF",
        "DDS-1",
        "DDS-2, N = 1",
        "DDS-2, N = 3",
        "DDS-3, N = 1",
        "DDS-3, N = 3",
    ]
    assert summary["NMF"]["psa"] > 0.25 and "| PSA" in capsys.readouterr().out


def test_the_transcribe_command(runs):
    write("chord.flac", np.stack([tone(523, rate=44100), tone(659, rate=44100)], 1), 44100)
    write("silence.wav", np.zeros(80))
    command = [
        "transcribe",
        "chord.flac",
        "silence.wav",
        "--model",
        runs / "dds-tiny",
        "--steps",
        20,
    ]
    run(*command, "--note", "e5")
    assert any(
        message.type == "note_on" for message in mido.MidiFile("transcribed/chord/notes.mid")
    )
    assert not any(
        message.type == "note_on" for message in mido.MidiFile("transcribed/silence/notes.mid")
    )
    assert len(csv_rows(Path("transcribed/chord/activations.csv"))) == 63
    assert soundfile.info("transcribed/chord/E5.wav").duration == 1
    assert Path("transcribed/chord/piano-roll.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in fails(*command)
    assert "Choose from: C5" in fails(*command, "--note", "C2")
    assert "no note dictionary" in fails("transcribe", "chord.flac", "--model", runs / "flow-tiny")
