"""The `restore` command, which is `separate` with one stem."""

from argparse import Namespace

from priorsep.commands.separate import run_on_inputs
from priorsep.restoration import Restorer


def run(arguments: Namespace) -> int:
    """Repair each input into `<output>/<file stem>/restored.<format>`."""
    return run_on_inputs(arguments, Restorer)
