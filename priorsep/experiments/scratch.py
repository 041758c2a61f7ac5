"""A scratch folder in which stages can read the user's files, and write to none of them."""

import glob
import itertools
import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.links import wanted_links
from priorsep.experiments.places import JOBS, OLD, RECORDS, RESULTS
from priorsep.experiments.reading import Stage
from priorsep.files import as_path
from priorsep.recipes import parse_value, split_flags

#: The flags after which a command names what it writes.
OUTPUT_FLAG = re.compile(r"-o|--(output|json|csv|html|latex|figures|museval-dir)")
#: The commands that write nowhere else.
COMMANDS = ("separate", "restore", "transcribe", "sample", "export", "evaluate", "compare")


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _is_within(path: Path, patterns: Iterable[Path]) -> bool:
    depth = len(_absolute(path).parts)
    return footprint.overlap([path], [p for p in patterns if len(_absolute(p).parts) <= depth])


class Scratch:
    """Stands for the whole file system: what a stage would write to /a/b goes to `root`/a/b.

    Tell it each stage with `admit`, and then run what `moved` makes of them, in `folder`.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.folder = self._inside(Path())
        self._written = [root, RECORDS, OLD, JOBS]
        self._results = [RESULTS]  # Those that come from a rehearsed model.
        self._tested: list[Path] = []

    def _inside(self, path: Path) -> Path:
        return self.root.joinpath(*_absolute(path).parts[1:])

    def _admit_script(self, stage: Stage) -> bool:
        """Only a path that does not exist yet is known to be an output."""
        named = footprint.outputs(stage, ()) or []
        own = [path for path in named if not _is_within(path, self._written + self._results)]
        new = [path for path in own if not os.path.lexists(path)]
        reads_results = footprint.overlap(named, self._results)
        if own != new and (reads_results or not new):
            there = next(path for path in own if path not in new)
            print(f"Not rehearsed, since it might change {there}: {stage.line}", file=sys.stderr)
            return False
        (self._results if reads_results else self._written).extend(new)
        return True

    def admit(self, stage: Stage) -> bool:
        """Note what a stage writes. Return False if it could change a file that exists."""
        if stage.test:
            self._tested += filter(None, [footprint.own_folder(footprint.settings(stage))])
        elif stage.fit or stage.export:
            self._results += footprint.outputs(stage, ()) or []
        elif stage.link:
            links = footprint.outputs(stage, ()) or []
            with suppress(UserError):  # Its pattern may also match other files than its links.
                links = list(wanted_links(stage.link, stage.to or ""))
            derived = footprint.overlap([as_path(stage.link)], self._results)
            (self._results if derived else self._written).extend(links)
        elif stage.compare or stage.command in COMMANDS:
            pairs = itertools.pairwise(split_flags(stage.words()))
            self._results += [as_path(path) for flag, path in pairs if OUTPUT_FLAG.fullmatch(flag)]
        else:
            return self._admit_script(stage)
        return True

    def _mirror(self, path: Path, written: Sequence[Path]) -> None:
        """Link to all at or below `path` that no stage writes."""
        place = self._inside(path)
        if _is_within(path, written) or not place.resolve().is_relative_to(self.root):
            return  # It is an output, or a link leads to it already.
        if not (footprint.overlap([path], written) or os.path.lexists(place)):
            place.parent.mkdir(parents=True, exist_ok=True)
            place.symlink_to(_absolute(path))
        elif path.is_dir():
            place.mkdir(parents=True, exist_ok=True)
            for child in path.iterdir():
                self._mirror(child, written)

    def _redirected(self, value: object, written: Sequence[Path]) -> object:
        """Return a setting as it must read in `folder`, and link there to the inputs it names."""
        if isinstance(value, list):
            return [self._redirected(part, written) for part in value]
        if isinstance(value, dict):
            return {key: self._redirected(part, written) for key, part in value.items()}
        if not isinstance(value, str) or not value or value.startswith("-"):
            return value
        if value.startswith(("[", "{")):
            with suppress(UserError):
                parsed = parse_value(value, "")
                changed = self._redirected(parsed, written)
                return value if changed == parsed else json.dumps(changed)
        path = as_path(value)
        if path.is_absolute() and not footprint.overlap([path], written):
            return value
        for match in [path] if os.path.exists(path) else map(Path, glob.glob(str(path))):
            self._mirror(match, written)
        return str(self._inside(path)) if path.is_absolute() else value

    def moved(self, stage: Stage) -> Stage:
        """Return the stage as it runs in `folder`."""
        kept_apart = self._written + self._results
        written = kept_apart + self._tested
        if not (stage.fit or stage.test):
            fields: dict[str, Any] = vars(stage) | {"args": split_flags(stage.args)}
            named = ("link", "to", "export", "compare", "args", "set")
            fields.update({key: self._redirected(fields[key], written) for key in named})
            return Stage(**fields)
        settings = footprint.settings(stage)
        flags = []
        for key, value in settings.items():
            if (changed := self._redirected(value, written)) != value and not key.endswith("+"):
                flags += [f"--{key}", changed if isinstance(changed, str) else json.dumps(changed)]
        run = footprint.own_folder(settings)
        if stage.test and run and (run / "checkpoints").exists():
            self._mirror(run / "checkpoints", kept_apart)

        def located(name: str) -> str:
            return os.path.abspath(name) if os.path.isfile(name) else name

        return replace(stage.with_recipes(located), args=[*stage.args, *flags])
