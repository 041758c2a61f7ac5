"""Doing a job for each input that still needs it."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from priorsep.audio.reading import AudioFile
from priorsep.commands.failures import failure_line
from priorsep.commands.results.inputs import find_inputs, is_stem_file
from priorsep.commands.results.job import Job
from priorsep.commands.results.naming import Folders
from priorsep.commands.results.record import Fingerprint
from priorsep.commands.results.workspace import clear_leftovers, files_in, tidy, turn, workspace
from priorsep.errors import UserError
from priorsep.runtime.progress import track
from priorsep.runtime.signals import Stop, stopping_at_once

#: Writes the files of one input's result into an empty folder.
Work = Callable[[AudioFile, Path], None]


class _Batch:
    def __init__(self, job: Job, folders: Folders, work: Work) -> None:
        self.job = job
        self.folders = folders
        self.work = work
        self.inputs = {path.resolve() for path in folders.plan}

    def _home(self, folder: Path) -> Path:
        """Return where to work. A link may lead to another disk, which no rename can reach."""
        output = self.folders.output
        is_inside = folder.resolve().is_relative_to(output.resolve())
        return output if is_inside else folder.resolve().parent

    def run(self) -> int:
        """Work through the inputs, so that a bad one does not stop the rest. Return the status."""
        paths = list(self.folders.plan)
        failures = 0
        for path in track(paths, "Files") if len(paths) > 1 else paths:
            try:
                print(f"{path} -> {self._do(path)}")
            except Exception as error:
                print(f"error: {failure_line(path, error, self.job.command)}", file=sys.stderr)
                failures += 1
        if failures and len(paths) > 1:
            print(f"{failures} of {len(paths)} files failed", file=sys.stderr)
        return int(failures > 0)

    def _do(self, path: Path) -> str:
        if path.is_dir():
            raise UserError(f"{path}: no audio files in this folder; check the path")
        file = AudioFile(path, 0 if is_stem_file(path) else None)
        content = Fingerprint.of(path)
        folder = self.folders.current(path)
        if self.job.change(folder, content, self.inputs) is None:
            return f"{folder} (done before)"
        try:
            return self._make(file, content, folder)
        except OSError as error:
            reason = error.strerror or error
            raise UserError(f"{folder} was not written: {reason}; check the disk") from None

    def _make(self, file: AudioFile, content: Fingerprint, folder: Path) -> str:
        home = self._home(folder)
        with workspace(home) as space:
            try:
                self.work(file, space.result)
            except UserError as error:
                raise UserError(str(error).replace(str(space.result), str(folder))) from None
            files = {name: Fingerprint.of(space.result / name) for name in files_in(space.result)}
            with turn(home):
                clear_leftovers(home)
                # Another process may have taken the folder in the meantime, or done this input.
                folder = self.folders.current(file.path)
                change = self.job.change(folder, content, self.inputs, files)
                if change is None:
                    return f"{folder} (done before)"
                self.job.record(file.path, content, folder, change.kept | files).write(space.result)
                space.publish(folder, change.stale)
        return str(folder)


def run_job(job: Job, arguments: Sequence[Path], output: Path, work: Work) -> int:
    """Give each input its result in `output`, report failures, and return the exit status."""
    is_new = not os.path.exists(output)
    if not is_new and not output.is_dir():
        raise UserError(f"{output} is not a folder; choose another output")
    try:
        with stopping_at_once():
            tidy(output)
            inputs = find_inputs(arguments, output, tracks=job.command == "separate")
            return _Batch(job, Folders(inputs, output), work).run()
    except Stop as stop:
        stop.requeue = False  # That is for training and tests.
        raise
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                output.rmdir()  # Only an empty one goes.
