import json
import runpy
from pathlib import Path

from helpers import write
from stages import Runner
from struck_strings import SCORE, play, small_dictionary

import cli
import experiments
from priorsep import export_model, load_model
from priorsep.transcription.notes import write_notes
from scripts import score_transcription, train_onsets


def test_a_classifier_learns_which_rises_are_annotated():
    notes = [note for note in SCORE if 48 <= note.pitch <= 72]
    export_model(small_dictionary(), "plain.safetensors")
    write("pieces/one.wav", play(notes, 4000), 4000)
    write_notes(Path("pieces/one.txt"), [note for note in notes if note.pitch != 64])
    train_onsets.main("plain.safetensors", Path("pieces"), Path("new.safetensors"), 16, 200, None)
    assert load_model("new.safetensors").settings.classifier == 16
    score_transcription.main(Path("pieces"), "new.safetensors", "", None, False, Path("out.json"))
    results = json.loads(Path("out.json").read_text())["results"]
    assert results["DDS, classifier"]["one"]["note F"] == 1
    assert results["DDS, rises"]["one"]["note F"] < 0.9


def test_the_papers_tables_at_tiny_size(monkeypatch):
    def in_this_process(script, words):
        if script.name == "cli.py":
            assert cli.main(words) == 0, words
        else:
            monkeypatch.setattr("sys.argv", [str(script), *words])
            runpy.run_path(str(script), run_name="__main__")

    runner = Runner(execute=in_this_process)
    for name in experiments.read("papers/dds"):
        runner.run(experiments.plan(f"papers/dds:{name}", {}, tiny=True), name)
    table = Path("runs/results/table-2/test/summary.md").read_text(encoding="utf-8")
    assert all(word in table for word in ("NMF", "DDS-1", "DDS-2", "DDS-3", "reconstruction error"))
    rows = json.loads(Path("runs/results/trends-2/test/scores.json").read_text())["items"]
    assert len(rows) == 4 * 6  # Two polyphonies and dynamics; NMF, DDS-1 and two N of the others.
