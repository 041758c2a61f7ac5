"""Running `priorsep reproduce` with its stages in this process, which spares their imports."""

import runpy
import sys
from pathlib import Path

import pytest

import cli
from priorsep.experiments.processes import PROGRAM, Processes


def _in_this_process(self, call):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in call.variables.items():
            patch.setenv(name, value)
        patch.syspath_prepend(call.imports)
        if tuple(call.words[:2]) == PROGRAM:
            return cli.main(call.words[2:])
        patch.syspath_prepend(Path(call.words[0]).parent)
        patch.setattr(sys, "argv", list(call.words))
        runpy.run_path(call.words[0], run_name="__main__")
        return 0


def reproduce(*args, status=0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Processes, "run", _in_this_process)
        assert cli.main(["reproduce", *map(str, args), "--jobs", "1"]) == status


def published():
    """Return the paper's and the run's figures by table, row and column. None may be missing."""
    (path,) = Path("runs/published").iterdir()
    lines = {}
    for section in path.read_text(encoding="utf-8").split("## ")[1:]:
        title = section.splitlines()[0].split("), ", 1)[1]
        for line in [line for line in section.splitlines() if line.startswith("|")][2:]:
            row, column, *figures = (cell.strip() for cell in line.strip("|").split("|"))
            assert "n/a" not in figures, (title, line)
            lines[title, row, column] = figures
    return lines
