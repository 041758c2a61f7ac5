"""The `evaluate` command: score any tool's output folder."""

import sys
from argparse import Namespace
from pathlib import Path

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.audio.discovery import find_audio, stem_files
from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_range
from priorsep.ffmpeg import require_ffmpeg
from priorsep.files import write_csv, write_json, write_text
from priorsep.metrics.scoreboard import ItemResult, Scoreboard, judge
from priorsep.progress import track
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


def _score(name: str, truth: Path, guess: Path, window: float | None, listen: bool) -> ItemResult:
    files = stem_files(truth)
    mixture_file = files.pop("mixture", None)
    if not files:
        raise UserError(f"{truth}: only a mixture; add the sources' references")
    if not guess.is_dir():
        raise UserError(f"{guess}: no such folder; estimates go in <item>/<source>.<ext>")
    guesses = {key.casefold(): path for key, path in stem_files(guess).items()}
    for source in files:
        if source.casefold() not in guesses:
            raise UserError(
                f"{guess}: no estimate of {source}; it has {', '.join(guesses) or 'none'}"
            )
    first, rate = read_audio(next(iter(files.values())))
    references = torch.stack([_read_like(path, first, rate) for path in files.values()])
    estimates = torch.stack([_read_like(guesses[s.casefold()], first, rate) for s in files])
    mixture = _read_like(mixture_file, first, rate) if mixture_file else references.sum(0)
    sources = list(files)
    oracle = IdealRatioMask(sources, rate, references.transpose(0, 1), Stft.lasting(0.1, rate))
    methods = {
        "estimates": estimates,
        "mixture": Mixture(sources, rate)(mixture).transpose(0, 1),
        "ideal ratio mask (oracle)": oracle(mixture).transpose(0, 1),
    }
    return judge(name, sources, methods, references, mixture, rate, window, listen)


def run(arguments: Namespace) -> int:
    """Score each item. One that cannot be scored is named, and makes the exit status 1."""
    for folder in (arguments.references, arguments.estimates):
        if not folder.is_dir():
            raise UserError(f"{folder}: no such folder; it should hold <item>/<source>.<ext>")
    window = arguments.museval_window if arguments.museval or arguments.museval_dir else None
    if window is not None:
        check_range(0.01, 1e5, museval_window=window)
        require_ffmpeg("museval")
    folders = sorted({path.parent for path in find_audio(arguments.references)})
    if not folders:
        raise UserError(f"{arguments.references}: no audio; it should hold <item>/<source>.<ext>")
    results: list[ItemResult] = []
    failed = []
    for folder in track(folders, "Scoring"):
        relative = folder.relative_to(arguments.references)
        name = relative.as_posix() if relative.parts else folder.resolve().name
        listen = arguments.html is not None and len(results) < max(1, arguments.html_items)
        try:
            results.append(_score(name, folder, arguments.estimates / relative, window, listen))
        except UserError as error:
            print(f"error: {error}", file=sys.stderr)
            failed.append({"item": name, "reason": str(error)})
    if results:
        board = Scoreboard(results)
        print(board.markdown(), end="")
        if arguments.json:
            write_json(arguments.json, board.to_json() | {"failed": failed})
        if arguments.csv:
            write_csv(arguments.csv, board.rows)
        if arguments.html:
            write_text(arguments.html, board.page())
        if arguments.museval_dir:
            board.write_museval(arguments.museval_dir)
    if failed and results:
        print(
            f"{len(failed)} of {len(folders)} items are missing from these scores", file=sys.stderr
        )
    return int(bool(failed))
