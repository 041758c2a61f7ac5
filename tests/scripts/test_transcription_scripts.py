import json
from pathlib import Path

import pytest
from helpers import run, write
from reproducing import published, reproduce
from struck_strings import SCORE, play, small_dictionary

from priorsep import export_model, load_model
from priorsep.transcription.notes import write_notes
from scripts import score_transcription


@pytest.mark.slow
def test_a_classifier_learns_which_rises_are_annotated():
    notes = [note for note in SCORE if 48 <= note.pitch <= 72]
    export_model(small_dictionary(), "plain.safetensors")
    write("pieces/one.wav", play(notes, 4000), 4000)
    write_notes(Path("pieces/one.txt"), [note for note in notes if note.pitch != 64])
    model = "--model.dictionary plain.safetensors --model.network.classifier 16"
    model += " --model.network.releases 0 --model.optimization.warmup_steps 20"
    data = "--data.root pieces --data.sample_rate 4000 --trainer.max_steps 200"
    run("fit", "--config", "dds/note-finder", *model.split(), *data.split())
    trained = "runs/dds-note-finder/checkpoints/last.ckpt"
    assert load_model(trained).settings.classifier == 16
    score_transcription.main(Path("pieces"), trained, "", None, False, Path("out.json"))
    results = json.loads(Path("out.json").read_text())["results"]
    assert results["DDS, classifier"]["one"]["note F"] == 1
    assert results["DDS, rises"]["one"]["note F"] < 0.9


@pytest.mark.slow
def test_the_papers_tables_at_tiny_size():
    reproduce("papers/dds", "--tiny", "--folder", ".")
    table = Path("runs/results/dds-table-2-size-paper/test/summary.md").read_text(encoding="utf-8")
    assert all(word in table for word in ("NMF", "DDS-1", "DDS-2", "DDS-3", "reconstruction error"))
    scores = Path("runs/results/dds-trends-size-large/test/scores.json")
    rows = json.loads(scores.read_text())["items"]
    assert len(rows) == 4 * 6  # Two polyphonies and dynamics; NMF, DDS-1 and two N of the others.
    lines = published()
    ours = json.loads(Path("runs/results/dds-table-2-size-paper/test/scores.json").read_text())
    psa = ours["summary"]["DDS-1"]["psa"]
    assert lines["table II", "PSA", "DDS-1"] == ["0.2760", f"{psa:.4f}"] and len(lines) == 8
