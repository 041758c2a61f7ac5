"""Working through many input files, so that one bad file does not stop the rest."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

from priorsep.commands.device_limits import explain_limit
from priorsep.commands.results.inputs import find_inputs, search
from priorsep.commands.results.naming import Folders
from priorsep.errors import UserError
from priorsep.recipes import parse_value
from priorsep.runtime.progress import track


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line, with escapes for any part of a file's name that the stream cannot encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def remark(text: str) -> None:
    """Print a line to standard error."""
    say(text, sys.stderr)


def failure_line(path: Path, error: Exception, command: str = "separate") -> str:
    """Describe in one line why work on `path` failed, whether or not the error was foreseen."""
    text = " ".join(str(error).splitlines())
    if limit := explain_limit(error, command):
        text = limit
    elif not isinstance(error, UserError | OSError):
        text = f"unexpected {type(error).__name__}" + (f": {text[:300]}" if text else "")
    return text if text.startswith(str(path)) else f"{path}: {text}"


def audio_in(folder: Path, output: Path) -> list[Path]:
    """List a folder's audio, except for `output` inside it, and say what was passed over."""
    return search(folder, output, remark)


def plan_outputs(inputs: Sequence[Path], output: Path) -> dict[Path, Path]:
    """Map each input file to a folder of its own in `output`, named after its stem.

    Folders are searched at any depth, except for `output` inside them. Files that share a stem
    are told apart by their parent folders, and a file keeps the folder that records it.
    """
    return Folders(find_inputs(inputs, output, remark), output).plan


def run_each(
    plan: dict[Path, Path], work: Callable[[Path, Path], str | None], command: str = "separate"
) -> int:
    """Call `work(file, folder)` for each entry, report failures, and return the exit status.

    If `work` returns a text, that is printed in place of the folder.
    """
    failures = 0
    for path, folder in track(plan.items(), "Files") if len(plan) > 1 else plan.items():
        is_new = not os.path.exists(folder)
        try:
            if path.is_dir():
                raise UserError(f"{path}: no audio files in this folder; check the path")
            outcome = work(path, folder)
            say(f"{path} -> {outcome or folder}")
        except Exception as error:
            remark(f"error: {failure_line(path, error, command)}")
            failures += 1
            if is_new:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # Only an empty one goes.
    if failures and len(plan) > 1:
        print(f"{failures} of {len(plan)} files failed", file=sys.stderr)
    return int(failures > 0)


def _value(text: str) -> object:
    for parse in (int, float):  # YAML alone would take 1e-4 for text.
        with contextlib.suppress(ValueError):
            return parse(text)
    return parse_value(text, "--set")


def solver_settings(arguments: Namespace, *flags: str) -> dict[str, object]:
    """Collect the named flags that were given, and each `--set KEY=VALUE`."""
    settings = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
    for assignment in arguments.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UserError(f"--set {assignment} has no value; write KEY=VALUE")
        settings[key] = _value(text)
    return settings
