"""Where the shipped experiment files and their scripts are, and where `reproduce` writes."""

from pathlib import Path

from priorsep.errors import UserError
from priorsep.files import as_path

PACKAGE = Path(__file__).resolve().parent.parent
RESULTS = Path("runs/results")
RECORDS = Path("runs/records")
#: What `--redo` has set aside.
OLD = Path("runs/old")
JOBS = Path("runs/jobs")
#: Begins the name of a rehearsal's scratch folder.
REHEARSAL = ".rehearsal-"
#: In a test's folder, holds the scores of its items until it has finished.
UNFINISHED = "unfinished"


def shipped_root() -> Path:
    """Return the folder that holds experiments/ and scripts/: the checkout, or one in the wheel."""
    installed = PACKAGE / "experiment_files"
    return installed if installed.is_dir() else PACKAGE.parent


def shipped_files() -> dict[str, Path]:
    """Return the shipped experiment files by name, such as `flow` or `papers/lqvae`."""
    folder = shipped_root() / "experiments"
    paths = sorted(folder.rglob("*.yaml"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def find_script(name: str, beside: Path) -> Path:
    """Return a stage's script: the one in the folder `beside`, or else one below scripts/."""
    if (own := beside / as_path(name)).is_file():
        return own.absolute()
    folder = shipped_root() / "scripts"
    if not (folder / name).is_file():
        raise UserError(f"the script {name} is neither in {beside} nor in {folder}; check its name")
    return folder / name
