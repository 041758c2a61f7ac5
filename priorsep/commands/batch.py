"""Working through many input files, so that one bad file does not stop the rest."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml

from priorsep.audio.discovery import find_audio
from priorsep.errors import UserError
from priorsep.progress import track


def plan_outputs(inputs: Sequence[Path], output: Path) -> dict[Path, Path]:
    """Map each input file to a folder of its own in `output`, named after its stem.

    Folders are searched at any depth, except for `output` inside them. Files that share a stem
    get `-2`, `-3`, … in the order given.
    """
    files: dict[Path, Path] = {}
    for given in inputs:
        found = [given]
        if given.is_dir():
            inside = given.resolve() in output.resolve().parents
            found = [
                path
                for path in find_audio(given)
                if not (inside and path.resolve().is_relative_to(output.resolve()))
            ]
        for path in found or [given]:
            files.setdefault(path.absolute(), path)
    stems = {path: path.stem.rstrip(". ") or "audio" for path in files.values()}
    natural, taken, plan = {stem.casefold() for stem in stems.values()}, set(), {}
    for path, stem in stems.items():
        name, number = stem, 1
        while name.casefold() in taken or (number > 1 and name.casefold() in natural):
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        plan[path] = output / name
    return plan


def run_each(plan: dict[Path, Path], work: Callable[[Path, Path], None]) -> int:
    """Call `work(file, folder)` for each entry, report failures, and return the exit status."""
    failures = 0
    for path, folder in track(plan.items(), "Files") if len(plan) > 1 else plan.items():
        try:
            if path.is_dir():
                raise UserError(f"{path}: no audio files in this folder; check the path")
            work(path, folder)
            print(f"{path} -> {folder}")
        except (UserError, OSError) as error:
            prefix = "" if str(error).startswith(str(path)) else f"{path}: "
            print(f"error: {prefix}{error}", file=sys.stderr)
            failures += 1
    if failures and len(plan) > 1:
        print(f"{failures} of {len(plan)} files failed", file=sys.stderr)
    return int(failures > 0)


def _value(text: str) -> Any:
    for parse in (int, float, yaml.safe_load):  # YAML alone would take 1e-4 for text.
        try:
            return parse(text)
        except (ValueError, yaml.YAMLError):
            continue
    return text


def solver_settings(arguments: Namespace, *flags: str) -> dict[str, Any]:
    """Collect the named flags that were given, and each `--set KEY=VALUE`."""
    settings = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
    for assignment in arguments.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UserError(f"--set {assignment} has no value; write KEY=VALUE")
        settings[key] = _value(text)
    return settings
