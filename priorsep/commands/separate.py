"""The `separate` command, and `restore`, which is `separate` with one stem."""

import functools
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from priorsep.audio.bitrates import check_bitrate
from priorsep.audio.reading import BLOCK, AudioFile
from priorsep.audio.tags import read_tags
from priorsep.audio.writing import check_fits, encoding, write_stems
from priorsep.commands.flags.common import solver_settings
from priorsep.commands.results.job import Job
from priorsep.commands.results.running import run_job
from priorsep.damage import described, find_damage
from priorsep.errors import UserError
from priorsep.measurements import Chain, Clipping, Gaps
from priorsep.models import SourceModel
from priorsep.pretrained import DEFAULT_MODEL, bundled_models, purpose
from priorsep.report.tables import markdown_table
from priorsep.restoration import Restorer
from priorsep.runtime.allocator import keep_freed_memory
from priorsep.runtime.devices import choose_device, cpu_has_bfloat16
from priorsep.runtime.progress import track
from priorsep.separator import Separator
from priorsep.solvers import build_solver
from priorsep.storage import load_model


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


def _separator(
    arguments: Namespace, models: Sequence[SourceModel], kind: type[Separator]
) -> Separator:
    settings = solver_settings(arguments, "steps", "chains")
    name = arguments.solver or (None if models else "shrinkage")
    solver = build_solver(models, name, settings, draws=arguments.samples is not None)
    device = choose_device(arguments.device)
    precision = arguments.precision
    if precision is None and solver.one_pass and device.type == "cpu" and cpu_has_bfloat16():
        precision = "bf16-mixed"
    elif precision is None and device.type == "cuda":
        precision = "tf32"
    exact_sum = False if arguments.raw else None
    separator = kind(solver, device, arguments.seed, exact_sum, precision, arguments.samples)
    return separator if arguments.two_stems is None else separator.two_stems(arguments.two_stems)


def _damage(arguments: Namespace, file: AudioFile) -> Chain:
    """Return the damage that the flags name, and what is found of any other kind."""
    steps = list(find_damage(file.blocks, file.sample_rate).steps)
    if arguments.clip_level is not None:
        steps = [step for step in steps if not isinstance(step, Clipping)]
        steps.append(Clipping(10 ** (arguments.clip_level / 20)))
    if arguments.gap:
        if max(begin for begin, _ in arguments.gap) * file.sample_rate >= file.frames > 0:
            raise UserError("a --gap lies after its end; give the times in seconds")
        steps.append(Gaps(arguments.gap))
    print(f"{file.path}: {described(Chain(steps))}")
    return Chain(steps)


def _stem_files(arguments: Namespace, separator: Separator) -> list[dict[str, str]]:
    """Return each source's file within the result folder, for the estimate or for each draw."""
    folders = [f"sample-{n + 1}/" for n in range(separator.samples or 0)] or [""]
    return [
        {source: f"{folder}{source}.{arguments.format}" for source in separator.sources}
        for folder in folders
    ]


def _job(arguments: Namespace, names: Sequence[str], separator: Separator) -> Job:
    settings = {
        "solver": separator.solver.name,
        **{f"solver.{key}": value for key, value in separator.solver.used_settings().items()},
        "seed": arguments.seed,
        "precision": arguments.precision or "auto",
        "exact_sum": separator.exact_sum,
        "two_stems": arguments.two_stems,
        "format": arguments.format,
        "encoding": encoding(arguments.format, arguments.bit_depth)[1],
        "bitrate": arguments.bitrate,
    }
    if separator.samples is not None:
        settings["samples"] = separator.samples
    if arguments.restore:
        settings |= {"restore": True, "clip_level": arguments.clip_level, "gaps": arguments.gap}
    files = [name for draw in _stem_files(arguments, separator) for name in draw.values()]
    if arguments.report:
        files.append("report.html")
    return Job(arguments.command, names, settings, files, arguments.overwrite)


def _separate(arguments: Namespace, separator: Separator, file: AudioFile, folder: Path) -> None:
    """Write one input's stems, and any report, into `folder`."""
    check_fits(arguments.format, file.sample_rate, file.channels, file.speakers)
    draws = [
        {source: folder / name for source, name in draw.items()}
        for draw in _stem_files(arguments, separator)
    ]
    if arguments.restore:
        separator = separator.measuring(_damage(arguments, file))
    for batch in separator.draw_batches(file.channels, file.sample_rate):
        blocks = track(file.blocks(), file.path.name, -(-file.frames // BLOCK) or None)
        gain = write_stems(
            [path for number in batch for path in draws[number].values()],
            (stems.flatten(0, -3) for stems in separator.stream(blocks, file.sample_rate, batch)),
            file.sample_rate,
            arguments.bit_depth,
            file.speakers,
            arguments.bitrate,
            read_tags(file.path),
        )
        if gain < 1:
            print(f"{file.path}: all stems scaled by {gain:.3f}, as {arguments.format} would clip")
    if arguments.report:
        from priorsep.report.player import write_report  # It imports matplotlib.

        write_report(folder / "report.html", file.path, *draws)


def run(arguments: Namespace) -> int:
    """Separate each input into `<output>/<file stem>/<source>.<format>`."""
    if arguments.list_models:
        _list_models()
        return 0
    if not arguments.inputs:
        raise UserError("no input; name an audio file or a folder")
    arguments.restore |= arguments.clip_level is not None or bool(arguments.gap)
    kind = Restorer if arguments.command == "restore" else Separator
    encoding(arguments.format, arguments.bit_depth)
    check_bitrate(arguments.format, arguments.bitrate)
    keep_freed_memory()
    models = kind.named_models(arguments.model or (), arguments.solver)
    separator = _separator(arguments, [model for _, model in models], kind)
    job = _job(arguments, [name for name, _ in models], separator)
    work = functools.partial(_separate, arguments, separator)
    return run_job(job, arguments.inputs, arguments.output, work)
