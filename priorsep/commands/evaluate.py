"""The `evaluate` command: score any tool's output folder."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from priorsep.commands.evaluation.items import (
    Item,
    changed_files,
    find_items,
    recorded_identity,
    recorded_owners,
    with_draws_inside,
)
from priorsep.commands.evaluation.pairing import EstimateFolders
from priorsep.commands.evaluation.scoring import Options, Scored, score_files
from priorsep.commands.failures import failure_line
from priorsep.commands.outputs import check_outputs, write_output
from priorsep.commands.results.inputs import audio_in
from priorsep.errors import UserError, check_choice, check_range
from priorsep.files import write_csv, write_json, write_text
from priorsep.metrics.identity import DataIdentity, Identity
from priorsep.metrics.judging import ItemResult
from priorsep.metrics.scoreboard import Scoreboard, museval_paths
from priorsep.metrics.speech import require_speech_extra
from priorsep.names import SPLIT_FOLDERS, key, source_names
from priorsep.report.tables import some_of
from priorsep.runtime.ffmpeg import require_ffmpeg
from priorsep.runtime.progress import track

HTML_ITEMS = 50


def _options(arguments: Namespace, items: Iterable[Item]) -> Options:
    window = arguments.museval_window
    if window is None and (arguments.museval or arguments.museval_dir):
        window = 1.0
    if window is not None:
        check_range(0.01, 1e5, museval_window=window)
        require_ffmpeg("museval")
    speech_sources = [key(name) for name in arguments.speech_source]
    names = source_names(stem.name for item in items for stem in item.files)
    for name in speech_sources:
        check_choice("--speech-source", name, sorted(names))
    if speech := arguments.speech or bool(speech_sources):
        require_speech_extra()
    return Options(arguments.baselines, window, speech, speech_sources, names)


def _shown_items(arguments: Namespace) -> int:
    if arguments.html_items is None:
        return HTML_ITEMS if arguments.html else 0
    if arguments.html is None:
        raise UserError("--html-items needs a page; add --html FILE")
    check_range(0, 2**31, html_items=arguments.html_items)
    return int(arguments.html_items)


def _data(references: Path, results: Sequence[ItemResult]) -> DataIdentity:
    root = references.resolve()
    rates = {rate for result in results for rate, _ in result.formats}
    channels = {count for result in results for _, count in result.formats}
    return DataIdentity(
        name=str(references),
        root=str(root),
        split=SPLIT_FOLDERS.get(key(root.name)),
        channels=channels.pop() if len(channels) == 1 else None,
        sample_rate=rates.pop() if len(rates) == 1 else None,
        sources=list(dict.fromkeys(row["source"] for result in results for row in result.rows)),
    )


def _warn(what: str, paths: Iterable[Path]) -> list[str]:
    """Name the first few files on the terminal, and return all names."""
    names = [str(path) for path in sorted(paths)]
    if names:
        print(f"warning: {what}: {some_of(names)}", file=sys.stderr)
    return names


def _left_out(scored: Iterable[Scored], offered: Iterable[Item]) -> Mapping[str, list[str]]:
    """Warn of the audio that is in no score, or not with all of its channels or bandwidth."""
    files = {stem.path for item in offered for part in [item, *item.draws] for stem in part.files}
    reduced: set[Path] = set()
    for one in scored:
        files -= one.references | one.estimates
        reduced |= one.reduced
    return {
        "unscored": _warn("not scored, since they pair with no source's reference", files),
        "reduced": _warn("mixed down or resampled to match their references", reduced),
    }


def _identity(data: DataIdentity, root: Path, used: Mapping[Path, set[Path]]) -> Identity:
    """Credit the recorded models with the files `used` of each folder, if they wrote just those."""
    changed = [path for folder, files in used.items() for path in changed_files(folder, files)]
    if _warn("not as `separate` wrote them, so the scores name no model", changed):
        return Identity(data, estimates=str(root))
    return recorded_identity(data, root, list(used))


def _check_draws(guess: Item, first: Item) -> None:
    """Refuse another number of draws than the first item has, since a row is of one method."""
    if len(guess.draws) != len(first.draws):
        raise UserError(
            f"{guess.path} and {first.path} hold {len(guess.draws)} and {len(first.draws)} draws; "
            "separate both with the same --samples"
        )


def _write(arguments: Namespace, board: Scoreboard, more: Mapping[str, object]) -> None:
    if arguments.json:
        write_output(arguments.json, write_json, board.to_json() | dict(more))
    if arguments.csv:
        write_output(arguments.csv, write_csv, board.labelled_rows())
    if arguments.html:
        write_output(arguments.html, write_text, board.page())
    if arguments.museval_dir:
        for path, frames in board.museval_files(arguments.museval_dir).items():
            write_output(path, write_json, frames)


def run(arguments: Namespace) -> int:
    """Score each item. One that cannot be scored is named, and makes the exit status 1."""
    true_root = arguments.references
    guess_root = arguments.estimates
    for folder in (true_root, guess_root):
        if not folder.is_dir():
            raise UserError(f"{folder}: no such folder; it should hold <item>/<source>.<ext>")
    items = find_items(true_root, audio_in(true_root, guess_root))
    if not items:
        raise UserError(f"{true_root}: no audio; it should hold <item>/<source>.<ext>")
    names = {r: r.as_posix() if r.parts else item.path.resolve().name for r, item in items.items()}
    options = _options(arguments, items.values())
    shown = _shown_items(arguments)
    outputs = [arguments.json, arguments.csv, arguments.html]
    for name in names.values() if arguments.museval_dir else ():
        outputs += museval_paths(arguments.museval_dir, name)
    check_outputs(outputs)
    guesses = find_items(guess_root, audio_in(guess_root, true_root))
    guesses = with_draws_inside(guesses, map(Path, names.values()))
    owners = recorded_owners(items, guesses)
    estimates = EstimateFolders(guess_root, list(guesses), list(items), owners, true_root)
    first: Item | None = None
    scored: dict[Path, Scored] = {}
    used: dict[Path, set[Path]] = {}
    failed = {}
    for relative, item in track(items.items(), "Scoring"):
        name = names[relative]
        try:
            folder = estimates.find(relative, Path(name).name)
            guess = guesses.get(folder.relative_to(guess_root), Item(folder, []))
            _check_draws(guess, first or guess)
            scored[relative] = score_files(name, item, guess, options, len(scored) < shown)
            first = first or guess
            used.setdefault(folder, set()).update(scored[relative].estimates)
        except Exception as error:
            failed[name] = str(error)
            if not isinstance(error, UserError):
                failed[name] = failure_line(item.path, error, "evaluate")
            print(f"error: {failed[name]}", file=sys.stderr)
    if scored:
        results = [one.result for one in scored.values()]
        board = Scoreboard(results, _identity(_data(true_root, results), guess_root, used), failed)
        left_out = _left_out(scored.values(), [*map(items.__getitem__, scored), *guesses.values()])
        _write(arguments, board, left_out)
        print(board.markdown().rstrip())
        for warning in board.warnings():
            print(f"warning: {warning}", file=sys.stderr)
    return int(bool(failed))
