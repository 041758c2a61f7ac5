import shutil
from pathlib import Path

import pytest
import torch
from helpers import checkpoint, fails, run, same_tensors, write
from struck_strings import SCORE, play, small_dictionary

from priorsep import export_model, load_model
from priorsep.transcription.notes import write_notes

FIT = ["fit", "--config", "dds/note-finder", "--data.root", "pieces", "--data.sample_rate", 4000]
SMALL = ["--model.network.classifier", 8, "--data.validation_items", 16, "--data.batch_size", 16]


@pytest.fixture
def pieces():
    export_model(small_dictionary(), "plain.safetensors")
    notes = [note for note in SCORE if 48 <= note.pitch <= 72]
    for number in (1, 2):
        write(f"pieces/{number}.wav", play(notes[number:], 4000), 4000)
        write_notes(Path(f"pieces/{number}.txt"), notes[number:])


@pytest.mark.slow
def test_only_the_classifier_trains_and_a_run_resumes_exactly_without_its_dictionary(pieces):
    fit = [*FIT, *SMALL, "--model.dictionary", "plain.safetensors", "--model.optimization.steps", 6]
    run(*fit, "--trainer.max_steps", 6, "--trainer.default_root_dir", "whole")
    run(*fit, "--trainer.max_steps", 3)
    halfway = load_model("runs/dds-note-finder/checkpoints/last.ckpt").state_dict()
    before = load_model("plain.safetensors").state_dict()
    Path("plain.safetensors").unlink()
    run(*fit, "--trainer.max_steps", 6, "--ckpt_path", "last")
    resumed = checkpoint("runs/dds-note-finder")["state_dict"]
    assert same_tensors(resumed, checkpoint("whole")["state_dict"])
    assert all(torch.equal(value, resumed[f"model.{key}"]) for key, value in before.items())
    for last_layer in ("classifier.layers.6.weight", "releases.layers.6.weight"):
        assert not torch.equal(halfway[last_layer], resumed[f"model.{last_layer}"])


def test_another_kind_of_model_is_refused():
    assert "not a note dictionary" in fails(*FIT, "--model.dictionary", "speech-prior")


@pytest.mark.slow
def test_a_lone_piece_and_its_copy_validate_on_their_end(pieces, caplog):
    caplog.set_level("INFO", "priorsep")
    for suffix in ("wav", "txt"):
        shutil.copy(f"pieces/1.{suffix}", f"pieces/2.{suffix}")
    run(*FIT, *SMALL, "--model.dictionary", "plain.safetensors", "--trainer.max_steps", 1)
    assert "one piece, cut in time" in caplog.text
