"""The `link` stage. It removes only links that it made itself."""

import glob
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.checksums import digest
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.places import RECORDS
from priorsep.experiments.planning import Step
from priorsep.experiments.stamps import StaleError
from priorsep.files import as_path, write_json

FORMAT = 1
FOLDER = RECORDS / "links"


def wanted_links(pattern: str, to: str) -> dict[Path, Path]:
    """Return the target of each link."""
    pattern = os.path.expanduser(pattern)
    matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
    if not matches:
        raise UserError(f"{pattern}: nothing is there to link to; check the path")
    links: dict[Path, Path] = {}
    for target in map(Path, matches):
        path = as_path(to.replace("{name}", target.name).replace("{parent}", target.parent.name))
        if links.setdefault(path, target.absolute()) != target.absolute():
            raise UserError(
                f"{path} would lead both to {links[path]} and to {target}; put {{name}} and "
                "{parent} in `to`"
            )
    return links


def _made() -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield each link that is still as a stage made it, with that stage's record."""
    for file in sorted(FOLDER.glob("*.json"), key=os.path.getmtime):
        record = json.loads(file.read_bytes())
        for name, target in record["links"].items():
            if os.path.islink(name) and os.readlink(name) == target:
                yield Path(name), record


def _leads_to(path: Path, target: Path) -> bool:
    return os.path.realpath(path) == os.path.realpath(target)


def link(step: Step, keeper: Keeper) -> None:
    """Link to each match of the stage's pattern, and to nothing that it matched only earlier."""
    stage = step.stage
    wanted = wanted_links(stage.link or "", stage.to or "")
    patterns = footprint.outputs(stage, ()) or []
    made = dict(_made())
    stale = {}
    for path, record in made.items():
        if record["command"] != stage.line and record["command"] in keeper.planned:
            continue
        if path in wanted:
            if not _leads_to(path, wanted[path]):
                stale[path] = f"{path} leads to {os.readlink(path)} and not to {wanted[path]}"
        elif record["experiment"] == str(step.experiment) and footprint.overlap([path], patterns):
            stale[path] = f"{os.readlink(path)} is no longer among its matches"
    for path, target in wanted.items():
        if os.path.lexists(path) and not _leads_to(path, target) and path not in stale:
            raise UserError(f"{path} is in the way of a link to {target}; move it, or change `to`")
    if stale and not keeper.redo:
        raise StaleError(stage.to or "", list(stale.values()))
    for path in stale:
        path.unlink()
    new = [path for path in wanted if not os.path.lexists(path)]
    links = {str(path): os.readlink(path) for path in wanted if path in made and path not in new}
    links |= {str(path): str(wanted[path]) for path in new}
    record = {"experiment": str(step.experiment), "command": stage.line, "links": links}
    write_json(FOLDER / f"{digest(stage.line)}.json", {"format": FORMAT, **record})
    for path in new:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.symlink_to(wanted[path])
