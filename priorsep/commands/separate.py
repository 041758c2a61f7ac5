"""The `separate` command."""

import logging
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from priorsep.audio.reading import BLOCK, AudioFile
from priorsep.audio.writing import check_fits, encoding, write_stems
from priorsep.commands.batch import plan_outputs, run_each, say, solver_settings
from priorsep.errors import UserError
from priorsep.files import refuse_existing
from priorsep.pretrained import DEFAULT_MODEL, bundled_models, purpose
from priorsep.report.tables import markdown_table
from priorsep.runtime.allocator import keep_freed_memory
from priorsep.runtime.devices import choose_device, cpu_has_bfloat16
from priorsep.runtime.progress import track
from priorsep.separator import Separator
from priorsep.solvers import build_solver
from priorsep.storage import load_model

log = logging.getLogger("priorsep")


def _abridged(sources: Sequence[str]) -> str:
    return ", ".join(sources) if len(sources) <= 8 else f"{sources[0]} to {sources[-1]}"


def _list_models() -> None:
    rows = []
    for name, path in bundled_models().items():
        model = load_model(path)
        rows.append(
            {
                "name": name + " (default)" * (name == DEFAULT_MODEL),
                "for": purpose(name),
                "sources": _abridged(model.sources),
                "family": model.family,
                "rate, Hz": model.sample_rate,
                "model card": path.with_suffix(".md"),
            }
        )
    print(markdown_table(rows), end="")


def run(arguments: Namespace) -> int:
    """Separate each input into `<output>/<file stem>/<source>.<format>`."""
    if arguments.list_models:
        _list_models()
        return 0
    if not arguments.inputs:
        raise UserError("no input; name an audio file or a folder")
    encoding(arguments.format, arguments.bit_depth)
    if not arguments.model:
        log.info(
            "Separating speech and piano. For songs add --model band, and for noisy speech "
            "--model speech-background"
        )
    models = [load_model(name).freeze(fold=True) for name in arguments.model or [DEFAULT_MODEL]]
    solver = build_solver(models, arguments.solver, **solver_settings(arguments, "steps", "chains"))
    device, precision = choose_device(arguments.device), arguments.precision
    if precision is None and solver.one_pass and device.type == "cpu" and cpu_has_bfloat16():
        precision = "bf16-mixed"
    exact_sum = False if arguments.raw else None
    separator = Separator(solver, device, arguments.seed, exact_sum, precision)
    keep_freed_memory()
    if arguments.two_stems is not None:
        separator = separator.two_stems(arguments.two_stems)
    plan = plan_outputs(arguments.inputs, arguments.output)
    inputs = {path.resolve() for path in plan}

    def separate(path: Path, folder: Path) -> None:
        stems = [folder / f"{source}.{arguments.format}" for source in separator.sources]
        for stem in stems:
            if stem.resolve() in inputs:
                raise UserError(f"the stem {stem} would replace an input; choose another -o")
            refuse_existing(stem, arguments.overwrite)
        if arguments.report:
            refuse_existing(folder / "report.html", arguments.overwrite)
        file = AudioFile(path)
        check_fits(arguments.format, file.sample_rate, file.channels, file.speakers)
        blocks = track(file.blocks(), path.name, -(-file.frames // BLOCK) or None)
        separated = separator.stream(blocks, file.sample_rate)
        gain = write_stems(stems, separated, file.sample_rate, arguments.bit_depth, file.speakers)
        if gain < 1:
            say(f"{path}: all stems scaled by {gain:.3f}, as {arguments.format} would clip")
        if arguments.report:
            from priorsep.report.player import write_report  # It imports matplotlib.

            by_source = dict(zip(separator.sources, stems, strict=True))
            write_report(folder / "report.html", path, by_source)

    return run_each(plan, separate)
