"""The `transcribe` command."""

import dataclasses
from argparse import Namespace
from pathlib import Path

from torch import Tensor

from priorsep.audio.reading import AudioFile
from priorsep.audio.writing import write_folder
from priorsep.commands.flags.common import solver_settings
from priorsep.commands.results.job import Job
from priorsep.commands.results.running import run_job
from priorsep.files import atomic
from priorsep.report.diagnostics import save_figure
from priorsep.report.piano_roll import piano_roll_figure
from priorsep.runtime.devices import choose_device
from priorsep.storage import load_model
from priorsep.transcription.notes import note_name, to_midi
from priorsep.transcription.transcriber import (
    DEFAULT_DICTIONARY,
    Transcriber,
    choose_method,
)

FILES = ("notes.mid", "activations.csv", "piano-roll.png")


def write_activations(path: Path, activations: Tensor, transcriber: Transcriber) -> None:
    """Write (note, frame) as a row for each frame, without holding the text."""
    row = ",".join(["%.4f"] * (1 + len(activations))) + "\r\n"
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["seconds", *transcriber.model.sources]) + "\r\n")
        for frame, values in enumerate(activations.numpy().T):
            file.write(row % (frame / transcriber.frame_rate, *values.tolist()))


def _job(arguments: Namespace, transcriber: Transcriber, notes: list[str]) -> Job:
    search = dataclasses.asdict(transcriber.decomposer.settings)
    settings = {
        "method": (arguments.method or "auto").upper(),
        **{f"method.{key}": value for key, value in search.items()},
        "seed": transcriber.seed,
        "precision": transcriber.precision or "32-true",
        "finder": transcriber.finder,
        "threshold": transcriber.threshold,
        "tuning": transcriber.tuning,
    }
    files = [*FILES, *(f"{note}.wav" for note in notes)]
    models = [arguments.model or DEFAULT_DICTIONARY]
    return Job("transcribe", models, settings, files, arguments.overwrite)


def run(arguments: Namespace) -> int:
    """Write notes.mid, activations.csv, piano-roll.png and any `<note>.wav` for each input."""
    model = load_model(arguments.model or DEFAULT_DICTIONARY)
    device = choose_device(arguments.device)
    transcriber = Transcriber(
        *choose_method(model, arguments.method, solver_settings(arguments, "steps")),
        device=device,
        seed=arguments.seed,
        precision=arguments.precision or ("tf32" if device.type == "cuda" else None),
        finder=arguments.finder,
        threshold=arguments.threshold,
        tuning=arguments.tuning,
    )
    rows = dict.fromkeys(transcriber.rows(arguments.note))
    names = [note_name(transcriber.pitches[row]) for row in rows]

    def work(file: AudioFile, folder: Path) -> None:
        activations, notes, audio = transcriber.stream(file.blocks(), file.sample_rate, names)
        with atomic(folder / "notes.mid") as partial:
            to_midi(notes).save(partial)
        write_activations(folder / "activations.csv", activations, transcriber)
        figure = piano_roll_figure(activations, transcriber.pitches, transcriber.frame_rate, notes)
        save_figure(figure, folder / "piano-roll.png")
        write_folder(folder, dict(zip(names, audio, strict=True)), transcriber.sample_rate)

    return run_job(_job(arguments, transcriber, names), arguments.inputs, arguments.output, work)
