"""The `transcribe` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import torch

from priorsep.audio.reading import AudioFile, mono_blocks
from priorsep.audio.writing import write_folder
from priorsep.commands.batch import plan_outputs, run_each, solver_settings
from priorsep.devices import choose_device
from priorsep.errors import check_choice, check_range
from priorsep.files import atomic, refuse_existing, write_csv
from priorsep.midi import to_midi
from priorsep.notes import note_name, pitch_of
from priorsep.precision import autocast
from priorsep.report.diagnostics import save_figure
from priorsep.report.piano_roll import piano_roll_figure
from priorsep.seeding import seeded
from priorsep.settings import from_plain
from priorsep.solvers.dictionary_search import Search, build_decomposer
from priorsep.storage import load_model
from priorsep.transcriber import transcribe

#: Much quicker than the paper's search. More steps do not score better (docs/performance.md).
DEFAULTS = {"steps": 100, "components": 8, "latent_lr": 1e-3}


def run(arguments: Namespace) -> int:
    """Write notes.mid, activations.csv, piano-roll.png and any `<note>.wav` for each input."""
    check_range(0.001, 10, threshold=arguments.threshold)
    device = choose_device(arguments.device)
    model: Any = load_model(arguments.model).freeze().to(device)
    search = from_plain(Search, DEFAULTS | solver_settings(arguments, "steps"))
    decomposer = build_decomposer(model, search, arguments.method)
    pitches = list(dict.fromkeys(pitch_of(name) for name in arguments.note))
    names = [note_name(pitch) for pitch in pitches]
    for name in names:
        check_choice("note for this model:", name, model.sources)

    def work(path: Path, folder: Path) -> None:
        for name in (
            "notes.mid",
            "activations.csv",
            "piano-roll.png",
            *(f"{n}.wav" for n in names),
        ):
            refuse_existing(folder / name, arguments.overwrite)
        waveform = torch.cat(list(mono_blocks(AudioFile(path), model.sample_rate))).to(device)
        generator, rate = seeded(device, arguments.seed), model.sample_rate / model.stft.hop
        with autocast(device, arguments.precision):
            result = transcribe(
                waveform, model, decomposer, arguments.threshold, True, pitches, generator
            )
        with atomic(folder / "notes.mid") as partial:
            to_midi(result.notes).save(partial)
        rows = [
            {"seconds": frame / rate} | dict(zip(model.sources, values, strict=True))
            for frame, values in enumerate(result.activations.T.double().round(decimals=4).tolist())
        ]
        write_csv(folder / "activations.csv", rows)
        figure = piano_roll_figure(result.activations, model.pitches, rate, result.notes)
        save_figure(figure, folder / "piano-roll.png")
        write_folder(folder, dict(zip(names, result.audio, strict=True)), model.sample_rate)

    return run_each(plan_outputs(arguments.inputs, arguments.output), work)
