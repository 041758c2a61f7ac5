"""The guides on a new prior and on fine-tuning run as they are written, with few steps."""

import json
import re
import shlex
import sys
from glob import glob
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, checkpoint, csv_rows, snr, tone, write
from reproducing import reproduce
from scipy import signal
from struck_strings import SCORE, play

import cli
from priorsep import Separator
from priorsep.audio.reading import read_audio

pytestmark = pytest.mark.slow
SHORT_FIT = "--trainer.max_steps 2 --data.validation_items 2 --data.batch_size 2"
SHORT_TEST = "--data.test_items 3 --model.scoring.nmf_seconds 1 --model.scoring.report_items 0"


def follow(page, shorter, monkeypatch):
    """Save the page's listings and run its commands. `shorter` has more flags for each command."""
    main = cli.main

    def shortened(words):
        flags = [text for start, text in shorter.items() if re.match(start, " ".join(words))]
        return main([*words, *shlex.split(" ".join(flags))])

    monkeypatch.setattr(cli, "main", shortened)
    text = (ROOT / "docs/guides" / page).read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language in ("python", "yaml"):
            block = re.sub(r"max_steps: \d+", "max_steps: 2", block)
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        for line in block.replace("\\\n", "").splitlines() if language == "bash" else ():
            program, *words = shlex.split(line)
            if program == "export":
                for word in words:
                    monkeypatch.setenv(*word.split("="))
                monkeypatch.syspath_prepend(Path.cwd())
                continue
            assert program == "priorsep"
            words = [w for word in words for w in (sorted(glob(word)) if "*" in word else [word])]
            if words[0] == "reproduce":
                reproduce(*words[1:])
            else:
                assert cli.main(words) == 0, line


def test_from_an_idea_to_a_table(monkeypatch, request):
    request.addfinalizer(lambda: sys.modules.pop("mask_prior", None))
    rng = np.random.default_rng(0)
    for take in range(2):
        write(f"solos/speech/{take}.wav", rng.uniform(-0.2, 0.2, 160000), 16000)
        write(f"solos/piano/{take}.wav", tone(220 * (1 + take), 10, 16000), 16000)
    shorter = {
        "fit": f"{SHORT_FIT} --data.crop_length 2048",
        "sample": "--seconds 0.1",
        "test": f"{SHORT_TEST} --data.test_length 4096",
        "test .*separate.yaml": "--model.solver.steps 3",
    }
    follow("idea-to-table.md", shorter, monkeypatch)
    assert len(list(filter(str.strip, Path("mask_prior.py").read_text("utf-8").splitlines()))) < 50
    assert Path("sweep.html").read_text("utf-8").count("<img") == 2
    assert "boost_db=-6" in Path("sweep.html").read_text("utf-8")
    table = Path("table.tex").read_text("utf-8")
    rows = dict(re.findall(r"\{\}(.*?) & (\d) &", table))
    assert rows.items() >= {"Mask prior (ours)": "3", "speech-piano": "1", "NMF": "1"}.items()
    files = Path("runs/results").glob("table-seed-*/test/scores.json")
    means = [json.loads(f.read_text("utf-8"))["overall"]["si_sdri"]["mean"] for f in files]
    assert len(set(means)) == 3 and f"& 3 & ${np.mean(means):z.2f} \\pm" in table
    assert {row["source"] for row in csv_rows("table.csv")} == {"speech", "piano", "all"}
    assert Path("figures/differences.pdf").exists() and any(Path("samples").iterdir())


def test_ones_own_solver_is_as_good_as_ours(monkeypatch):
    time = np.arange(12000) / 16000
    voice = signal.sawtooth(2 * np.pi * 130 * (time + 0.3 * time**2)) * np.sin(8 * time) ** 2
    voice = signal.lfilter([0.01], [1, -1.8, 0.88], voice)
    write("stems/test/a/speech.wav", 0.05 * voice / voice.std(), 16000)
    write("stems/test/a/piano.wav", play(SCORE)[:12000] * 0.05 / play(SCORE)[:12000].std(), 16000)
    quick = "--model.scoring.baselines [] --model.scoring.report_items 0"
    follow(
        "own-solver.md", {"test": quick, "test .*restore": "--model.solver.steps 9"}, monkeypatch
    )
    ours, mine = (
        json.loads(Path(f"runs/{name}/test/scores.json").read_text("utf-8"))["overall"]["si_sdri"]
        for name in ("ours", "mine")
    )
    assert mine["mean"] > 3 and mine["mean"] == pytest.approx(ours["mean"], abs=0.5)
    assert len([row for row in csv_rows("table.csv") if row["source"] == "all"]) == 2


def test_fine_tuning(monkeypatch, capsys):
    rng = np.random.default_rng(0)
    for song, split in enumerate(["train", "validation", "test", "test"]):
        notes = {"bass": 55, "vocals": 440, "other": 990, "guitar": 200}
        stems = {name: tone(hertz + 5 * song, 1, 32000, 0.1) for name, hertz in notes.items()}
        stems["drums"] = rng.uniform(-0.5, 0.5, 32000) * np.exp(-(np.arange(32000) % 8000) / 500)
        for name, stem in stems.items():
            for root in ["guitar-stems"] if name == "guitar" else ["guitar-stems", "stems"]:
                write(f"{root}/{split}/{song}/{name}.wav", stem, 32000)
    write("song.wav", sum(stems.values()), 32000)
    shorter = {"fit": f"{SHORT_FIT} --data.crop_length 16384", "test": SHORT_TEST}
    follow("fine-tuning.md", shorter, monkeypatch)
    assert checkpoint("runs/my-band")["global_step"] == 2
    assert re.search(r"\| band .* reference .*\n\| 2 +\| fine-tuned ", capsys.readouterr().out)
    assert len(list(Path("separated/song").glob("*.wav"))) == 5
    # Two steps have changed little, so each known stem is still nearest to band's of that name.
    before = Separator.load("band")(*read_audio(Path("song.wav")))
    for name in ("drums", "bass"):
        after, _ = read_audio(Path(f"separated/song/{name}.wav"))
        assert max(before, key=lambda other: snr(after, before[other])) == name
        assert snr(after, before[name]) > 5
