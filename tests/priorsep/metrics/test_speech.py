import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import fails, run, write

from priorsep.metrics.speech import speech_scores

pesq = pytest.importorskip("pesq")
pystoi = pytest.importorskip("pystoi")


def syllables(seconds, rate, each_second=3):
    time = np.arange(round(seconds * rate)) / rate
    phase = 2 * np.pi * np.cumsum(130 + 30 * np.sin(2 * time)) / rate
    voice = sum(np.sin(order * phase) / order for order in range(1, 20))
    return (0.1 * voice * np.sin(2 * np.pi * each_second * time).clip(0)).astype("f")


@pytest.mark.parametrize(("rate", "mode"), [(16000, "wb"), (8000, "nb")])
def test_evaluate_gives_the_libraries_figures(rate, mode, capsys):
    speech = syllables(2, rate)
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(speech)).astype("f")
    stems = {"truth/a/speech": speech, "guess/a/speech": speech + 0.1 * noise}
    stems |= {"truth/b/speech": speech, "guess/b/speech": 0 * speech}
    stems |= {f"{side}/{item}/noise": noise for side in ("truth", "guess") for item in "ab"}
    for name, audio in stems.items():
        write(f"{name}.wav", audio, rate, subtype="FLOAT")
    flags = ["--speech-source", "Speech", "--no-baselines", "--json", "scores.json"]
    run("evaluate", "truth", "guess", *flags)
    rows = json.loads(Path("scores.json").read_text())["items"]
    found = {(row["item"], row["source"]): (row["pesq"], row["estoi"]) for row in rows}
    pair = speech, stems["guess/a/speech"]
    wanted = pesq.pesq(rate, *pair, mode), pystoi.stoi(*pair, rate, extended=True)
    assert found["a", "speech"] == pytest.approx(wanted, abs=1e-4)
    assert found["b", "speech"] == (1, 0) and found["a", "noise"] == (None, None)
    assert f"{wanted[1] / 2:.3f}" in capsys.readouterr().out
    assert "speach" in fails("evaluate", "truth", "guess", "--speech-source", "speach")


def test_too_little_speech_has_no_score():
    speech = torch.from_numpy(syllables(0.2, 16000))[None]
    assert speech_scores(speech, speech, 16000) == {"pesq": None, "estoi": None}
    padded = torch.nn.functional.pad(speech, (0, 16000))
    assert speech_scores(padded, padded, 16000)["estoi"] is None


@pytest.mark.slow
def test_more_utterances_than_pesq_has_room_for():
    speech = torch.from_numpy(syllables(40, 8000, each_second=1.6))[None]
    speech[:, 160_000:] = speech[:, :160_000]
    estimate = speech.clone()
    estimate[:, 160_000:] = 0
    assert speech_scores(estimate, speech, 8000)["pesq"] == pytest.approx((4.55 + 1) / 2, abs=0.01)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("priorsep.metrics.speech.find_spec", lambda name: None)
    write("truth/speech.wav")
    assert "priorsep[speech]" in fails("evaluate", "truth", "truth", "--speech")
