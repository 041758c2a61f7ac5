"""The flags of `reproduce` and `compare`."""

from argparse import SUPPRESS

from priorsep._experiments.places import shipped_files
from priorsep.commands._flags.common import Commands
from priorsep.files import as_path


def add_reproduce(commands: Commands) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="run the stages of an experiment file",
        description="Prepare data, train, test and compare, as an experiment file lists it. "
        "Finished training runs are kept, and unfinished ones continue. If a stage fails, those "
        "that do not need it still run, and the exit status is 1.",
    )
    parser.add_argument("experiment", help=f"a YAML file, or one of: {', '.join(shipped_files())}")
    parser.add_argument(
        "--only", action="append", metavar="NAME", help="run only this experiment of the file"
    )
    parser.add_argument(
        "--jobs",
        type=int,
        help="the most models to train at once; no two share a GPU "
        "(default: one for each GPU, or 2 without one)",
    )
    parser.add_argument(
        "--value",
        action="append",
        default=[],
        metavar="NAME=PATH",
        help="the path that ${NAME} stands for, such as a corpus",
    )
    parser.add_argument("--tiny", action="store_true", help="only check that a paper's stages run")
    parser.add_argument(
        "--folder",
        type=as_path,
        help="where data/ and runs/ go (default: the current folder, or the checkout for "
        "scripts/reproduce; with --tiny, runs/tiny in it)",
    )
    parser.add_argument("--dry-run", action="store_true", help="only print the stages")
    # scripts/reproduce passes the checkout, in place of the current folder.
    parser.add_argument("--home", type=as_path, default=".", help=SUPPRESS)
