"""Deciding whether what an earlier run left is a stage's result, and setting it aside if not."""

import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.checksums import IMPORT, checksum, digest, own_code
from priorsep.experiments.outcomes import Outcome
from priorsep.experiments.places import OLD, RECORDS, find_script, shipped_root
from priorsep.experiments.planning import Step
from priorsep.experiments.stamps import (
    READS,
    StaleError,
    Stamp,
    changed_since_configs,
    checksum_of,
    fit_settings,
)
from priorsep.files import as_path, unused
from priorsep.runtime.locks import locked

#: A run's stamp, in its folder.
STAMP = "stage.json"
#: Starts a stage's process, and waits for it.
Work = Callable[[], Outcome]


def _stamp_file(output: Path) -> Path:
    """Return where the stamp of an export or of a script's output is."""
    return RECORDS / "outputs" / f"{digest(os.path.relpath(output))}.json"


def _is_trained(run: Path) -> bool:
    return any(run.glob("checkpoints/*.ckpt"))


def _refuse_if_training(run: Path) -> None:
    if (run / ".lock").exists():
        with locked(run / ".lock", f"{run}: another fit is writing this run; wait for its end"):
            pass


def _script_code(step: Step) -> dict[str, str]:
    """Return the checksums of a user's script and of its modules. Ours change with a release."""
    script = find_script(step.stage.script or "", step.experiment.file.parent)
    if script.is_relative_to(shipped_root() / "scripts"):
        return {}
    modules = [name.decode() for name in IMPORT.findall(script.read_bytes())]
    return {f"the script {script.name}": checksum(script), **own_code(modules, script.parent)}


def _stamped(step: Step) -> dict[Path, Stamp]:
    """Return the stamps of those paths in a script's arguments that some stage has made."""
    paths = filter(os.path.exists, footprint.mentions(step.stage))
    return {path: stamp for path in paths if (stamp := Stamp.read(_stamp_file(path)))}


def _unknown_outputs(scripts: Iterable[Step]) -> dict[str, str]:
    """Return a checksum for each script that made none of the paths that it names."""
    found = {}
    for step in scripts:
        makers = [stamp.settings["the command"] for stamp in _stamped(step).values()]
        if step.stage.line not in makers:
            found[step.stage.line] = digest(_script_code(step))
    return found


def _recorded_commands() -> set[str]:
    """Return the stages that the experiments' records list as done."""
    commands = set()
    for path in RECORDS.glob("*.json"):
        with suppress(ValueError, KeyError, TypeError):
            stages = json.loads(path.read_bytes())["stages"]
            commands |= {stage["command"] for stage in stages if stage["status"] == "done"}
    return commands


class Keeper:
    """Runs the stages whose outputs outlast a run, unless those are up to date.

    Args:
        steps: All of the plan.
        redo: Move an output that is out of date to `OLD`, where it would otherwise be refused.
    """

    def __init__(self, steps: Iterable[Step], redo: bool) -> None:
        self.planned = {step.stage.line for step in steps}
        self.redo = redo
        self._recorded = _recorded_commands()  # Before this run writes its own records.

    def _set_aside(self, path: Path, changes: list[str]) -> None:
        if not self.redo:
            raise StaleError(path, changes)
        if OLD.resolve().is_relative_to(path.resolve()):
            raise UserError(f"{path} holds {OLD}, so it cannot be moved there; choose a new folder")
        OLD.mkdir(parents=True, exist_ok=True)
        kept = unused(OLD / path.name)
        shutil.move(path, kept)
        print(f"{path} is out of date, and is kept as {kept}: {changes[0]}", file=sys.stderr)

    def check(self, step: Step) -> None:
        """Refuse at once what is known to be in the way, before any input is made or read."""
        stage = step.stage
        if stage.export:
            self._export_stamp(step)
        elif stage.fit and not self.redo and _is_trained(run := footprint.run_folder(stage)):
            settings = fit_settings(stage)
            if stamp := Stamp.read(run / STAMP):
                changes = list(stamp.changed_settings(settings))
            else:
                changes = changed_since_configs(run, settings)
            if changes:
                raise StaleError(run, changes)

    def fit(self, step: Step, scripts: Sequence[Step], work: Work) -> Outcome:
        """Train, continue, or keep the finished run. `scripts` are the stages before it."""
        run = footprint.run_folder(step.stage)
        _refuse_if_training(run)
        settings = fit_settings(step.stage)
        inputs = {key: checksum_of(text) for key, text in settings.items() if READS.fullmatch(key)}
        modules = re.findall(r"\b([A-Za-z_]\w*)(?:\.\w+)*\.[A-Z]\w*", " ".join(settings.values()))
        inputs |= own_code(modules, step.experiment.file.parent)
        inputs = {key: content for key, content in inputs.items() if content}
        now = Stamp(str(step.experiment), settings, inputs, _unknown_outputs(scripts))
        if _is_trained(run):
            if old := Stamp.read(run / STAMP):
                changes = old.changes(now)
                if old.content and old.content != checksum(run):
                    changes.append("its checkpoints have changed")
            else:
                changes = changed_since_configs(run, settings)
            if changes:
                self._set_aside(run, changes)
            elif old:
                now.content = old.content
                now.inputs = old.inputs
            else:
                print(
                    f"Warning: {run} has no {STAMP}, so a change of its data, or a setting that "
                    "was removed, cannot be told; move it away to train anew",
                    file=sys.stderr,
                )
        now.write(run / STAMP)
        if now.content:
            return Outcome("done")
        outcome = work()
        if outcome.status == "done" and _is_trained(run):
            now.content = checksum(run)
            now.write(run / STAMP)
        return outcome

    def _export_stamp(self, step: Step) -> Stamp | None:
        """Return the stamp of an export's file, if it has one. Refuse a file that is not ours."""
        path = as_path(step.stage.to or "")
        if not os.path.lexists(path):
            return None
        stamp = Stamp.read(_stamp_file(path))
        if stamp.content != checksum(path) if stamp else step.stage.line not in self._recorded:
            raise UserError(f"{path} is in the way of an export, and no stage wrote it; move it")
        return stamp

    def export(self, step: Step, work: Work) -> Outcome:
        """Export, unless the file is that of the same weights."""
        path = as_path(step.stage.to or "")
        source = step.stage.export or ""
        settings = {"the command": step.stage.line}
        now = Stamp(
            str(step.experiment), settings, {source: checksum(footprint.local_path(source))}
        )
        if old := self._export_stamp(step):
            if not (changes := old.changes(now)):
                return Outcome("done")
            self._set_aside(path, changes)
        outcome = work()
        if outcome.status == "done":
            now.content = checksum(path)
            now.write(_stamp_file(path))
        return outcome

    def script(self, step: Step, work: Work) -> Outcome:
        """Run a script. It may keep files that exist, so those must not be out of date.

        Its outputs are the paths in its arguments that appeared while it ran.
        """
        line = step.stage.line
        named = footprint.mentions(step.stage)
        own = {}
        for path, stamp in _stamped(step).items():
            maker = stamp.settings["the command"]
            is_edited = stamp.experiment == str(step.experiment) and maker not in self.planned
            if maker == line or (is_edited and not stamp.content):  # An export has a content.
                own[path] = stamp
        read = [path for path in named if os.path.exists(path) and path not in own]

        def stamp_now() -> Stamp:
            inputs = {str(path): checksum(path) for path in read} | _script_code(step)
            return Stamp(str(step.experiment), {"the command": line}, inputs)

        now = stamp_now()
        for path, old in own.items():
            if path.exists() and (changes := old.changes(now)):
                self._set_aside(path, changes)
        try:
            return work()
        finally:
            now = stamp_now()  # It may have written into a folder that it reads.
            for path in named:
                if path not in read and os.path.exists(path):
                    now.write(_stamp_file(path))
