"""The `evaluate` command: score any tool's output folder."""

import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.audio.discovery import stem_files
from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.commands.batch import audio_in, failure_line, say
from priorsep.commands.pairing import (
    MIXTURES,
    EstimateFolders,
    NoEstimateError,
    key,
    left_out_of,
    plan_problems,
)
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_range
from priorsep.files import write_csv, write_json, write_text
from priorsep.metrics._identity import DataIdentity, Identity
from priorsep.metrics.scoreboard import ItemResult, Scoreboard, judge
from priorsep.runtime.ffmpeg import require_ffmpeg
from priorsep.runtime.progress import track
from priorsep.solvers import IdealRatioMask, Mixture

SLACK_SECONDS = 0.2  # Codecs and framing change a length by less than this.


def _read_like(path: Path, like: Tensor, rate: int) -> Tensor:
    """Read a file at the rate, length and channel count of the (channel, time) `like`."""
    waveform, own_rate = read_audio(path)
    waveform = resample(waveform, own_rate, rate)
    if abs(waveform.shape[1] - like.shape[1]) > SLACK_SECONDS * rate:
        raise UserError(
            f"{path}: it lasts {waveform.shape[1] / rate:.2f} s and the item "
            f"{like.shape[1] / rate:.2f} s; give aligned files"
        )
    if len(waveform) != len(like):
        if 1 not in (len(waveform), len(like)):
            raise UserError(f"{path}: it has {len(waveform)} channels, not {len(like)}; convert it")
        waveform = waveform.mean(0).expand(len(like), -1)
    return fit_length(waveform, like.shape[1])


def _stems(folder: Path) -> tuple[dict[str, Path], Path | None]:
    """Return a folder's stems by their keys, and its mixture."""
    stems = {key(name): path for name, path in stem_files(folder).items()}
    mixtures = [stems.pop(name) for name in MIXTURES if name in stems]
    return stems, next(iter(mixtures), None)


def _named_like_sums(references: Mapping[str, Tensor]) -> set[str]:
    """Return the references that are named like sums, but do not contain the other sources."""
    lacking = {stem: left_out_of(stem, references) for stem in references}
    found = set()
    for stem, source in lacking.items():
        parts = [x for name, x in references.items() if name != source and not lacking[name]]
        if source and parts:
            # Taking away what a sum contains leaves less; taking away anything else, more.
            signal = references[stem]
            if (signal - sum(parts)).norm() > 1.001 * signal.norm():
                found.add(stem)
    return found


def _methods(
    sources: list[str], estimates: Tensor, references: Tensor, mixture: Tensor, rate: int
) -> dict[str, Tensor]:
    """Put the baselines beside (source, channel, time) estimates."""
    oracle = IdealRatioMask(sources, rate, references.transpose(0, 1), Stft.lasting(0.1, rate))
    return {
        "estimates": estimates,
        "mixture": Mixture(sources, rate)(mixture).transpose(0, 1),
        "ideal ratio mask (oracle)": oracle(mixture).transpose(0, 1),
    }


def _score(name: str, truth: Path, guess: Path, window: float | None, listen: bool) -> ItemResult:
    (true_files, mixture_file), (guess_files, _) = _stems(truth), _stems(guess)
    if not true_files:
        raise UserError(f"{truth}: only a mixture; add the sources' references")
    first_key, *other_keys = true_files
    first, rate = read_audio(true_files[first_key])
    true = {first_key: first} | {k: _read_like(true_files[k], first, rate) for k in other_keys}
    try:
        problems = plan_problems(list(true_files), list(guess_files), _named_like_sums(true))
    except NoEstimateError as error:
        missing, present = true_files[error.args[0]].stem, ", ".join(guess_files) or "none"
        raise UserError(f"{guess}: no estimate of {missing}; it has {present}") from None
    used = dict.fromkeys(k for targets in problems for target in targets for k in target.estimates)
    guessed = {k: _read_like(guess_files[k], first, rate) for k in used}
    mixture = _read_like(mixture_file, first, rate) if mixture_file else None
    results: list[ItemResult] = []
    for targets in problems:
        sources = [(guess_files | true_files)[target.name].stem for target in targets]
        references = torch.stack([_total(true, target.references) for target in targets])
        estimates = torch.stack([_total(guessed, target.estimates) for target in targets])
        mixture = references.sum(0) if mixture is None else mixture
        methods = _methods(sources, estimates, references, mixture, rate)
        shown = listen and not results
        results.append(judge(name, sources, methods, references, mixture, rate, window, shown))
    for pair in results[1:]:
        results[0].add_pair(pair)
    return results[0]


def _total(signals: Mapping[str, Tensor], keys: Sequence[str]) -> Tensor:
    return torch.stack([signals[k] for k in keys]).sum(0)


def _folders(root: Path, other: Path) -> list[Path]:
    """List the folders that hold audio, relative to `root`, except for `other` inside it."""
    return sorted({path.parent.relative_to(root) for path in audio_in(root, other)})


def _identity(references: Path, estimates: Path, results: Sequence[ItemResult]) -> Identity:
    root = references.resolve()
    channels = {int(result.fingerprints["mixture"][0]) for result in results}
    rates = {result.sample_rate for result in results}
    data = DataIdentity(
        name=str(references),
        root=str(root),
        split=root.name if root.name in ("train", "validation", "test") else None,
        channels=channels.pop() if len(channels) == 1 else None,
        sample_rate=rates.pop() if len(rates) == 1 else None,
        sources=list(dict.fromkeys(row["source"] for result in results for row in result.rows)),
    )
    return Identity(data, estimates=str(estimates))


def run(arguments: Namespace) -> int:
    """Score each item. One that cannot be scored is named, and makes the exit status 1."""
    for folder in (arguments.references, arguments.estimates):
        if not folder.is_dir():
            raise UserError(f"{folder}: no such folder; it should hold <item>/<source>.<ext>")
    window = arguments.museval_window if arguments.museval or arguments.museval_dir else None
    if window is not None:
        check_range(0.01, 1e5, museval_window=window)
        require_ffmpeg("museval")
    folders = _folders(arguments.references, arguments.estimates)
    if not folders:
        raise UserError(f"{arguments.references}: no audio; it should hold <item>/<source>.<ext>")
    candidates = _folders(arguments.estimates, arguments.references)
    estimates = EstimateFolders(arguments.estimates, candidates, folders)
    results: list[ItemResult] = []
    failed = []
    for relative in track(folders, "Scoring"):
        folder = arguments.references / relative
        name = relative.as_posix() if relative.parts else folder.resolve().name
        listen = arguments.html is not None and len(results) < max(1, arguments.html_items)
        try:
            guess = estimates.find(relative, Path(name).name)
            results.append(_score(name, folder, guess, window, listen))
        except Exception as error:
            reason = str(error) if isinstance(error, UserError) else failure_line(folder, error)
            say(f"error: {reason}", sys.stderr)
            failed.append({"item": name, "reason": reason})
    if results:
        board = Scoreboard(results, _identity(arguments.references, arguments.estimates, results))
        say(board.markdown().rstrip())
        if arguments.json:
            write_json(arguments.json, board.to_json() | {"failed": failed})
        if arguments.csv:
            write_csv(arguments.csv, board.labelled_rows())
        if arguments.html:
            write_text(arguments.html, board.page())
        if arguments.museval_dir:
            board.write_museval(arguments.museval_dir)
    if failed and results:
        print(
            f"{len(failed)} of {len(folders)} items are missing from these scores", file=sys.stderr
        )
    return int(bool(failed))
