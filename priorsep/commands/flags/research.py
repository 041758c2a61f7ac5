"""The flags of `evaluate`, `compare` and `reproduce`."""

from argparse import SUPPRESS

from priorsep.commands.flags.common import Commands
from priorsep.experiments.places import shipped_files
from priorsep.files import as_path


def add_evaluate(commands: Commands) -> None:
    parser = commands.add_parser("evaluate", help="score any tool's stems against references")
    add = parser.add_argument
    add("references", type=as_path, help="a folder of <item>/<source>.<ext>, or of <item>.stem.mp4")
    add("estimates", type=as_path, help="a folder of <item>/<source>.<ext>")
    add("--json", type=as_path, help="write each item's scores and the summary to this file")
    add("--csv", type=as_path, help="write each item's scores to this file")
    add("--html", type=as_path, help="write a listening page to this file")
    add("--html-items", type=int, help="the number of items on that page (default: 50)")
    add(
        "--no-baselines",
        dest="baselines",
        action="store_false",
        help="skip the two baselines: the mixture and the ideal ratio mask",
    )
    add("--museval", action="store_true", help="add BSS Eval v4's SDR, ISR, SIR and SAR (slow)")
    add("--museval-window", type=float, help="in seconds (default: 1); implies --museval")
    add(
        "--museval-dir",
        type=as_path,
        help="write JSON files here that museval's EvalStore.add_eval_dir loads; implies --museval",
    )
    add("--speech", action="store_true", help="add PESQ and ESTOI (needs priorsep[speech])")
    add(
        "--speech-source",
        action="append",
        default=[],
        metavar="SOURCE",
        help="add PESQ and ESTOI for this source alone; may be repeated",
    )


def add_compare(commands: Commands) -> None:
    parser = commands.add_parser(
        "compare",
        help="put tests, seeds and sweeps in one table",
        description="Results that differ only in the seed make one row. Each row gets its mean, "
        "a 95% confidence interval over items and seeds, and a paired test against one row. "
        "A ROW is a row's number, its label or a part of that, or one of its results.",
    )
    parser.add_argument(
        "results",
        nargs="+",
        metavar="RESULT",
        help="a test's folder, any folder above tests, or the file of evaluate --json",
    )
    parser.add_argument("--latex", type=as_path, metavar="FILE", help="write a LaTeX table")
    parser.add_argument("--csv", type=as_path, metavar="FILE", help="write the numbers as CSV")
    parser.add_argument("--json", type=as_path, metavar="FILE", help="write the numbers as JSON")
    parser.add_argument("--html", type=as_path, metavar="FILE", help="write a page with figures")
    parser.add_argument(
        "--figures", type=as_path, metavar="FOLDER", help="write the figures as PDF and PNG"
    )
    pairing = parser.add_mutually_exclusive_group()
    pairing.add_argument(
        "--against", metavar="ROW", help="test the other rows against this one (default: the first)"
    )
    pairing.add_argument(
        "--unpaired", action="store_true", help="give only means, so the items may differ"
    )
    parser.add_argument(
        "--correction",
        choices=["holm", "fdr"],
        default="holm",
        help="for the number of tests: Holm's, or Benjamini and Hochberg's (default: holm)",
    )
    parser.add_argument(
        "--measure",
        action="append",
        default=[],
        help="such as si_sdr, sdr, museval_sir, pesq or estoi; repeat it for more (default: "
        "si_sdri, with museval_sdr, pesq and estoi if all results have them)",
    )
    sources = parser.add_mutually_exclusive_group()
    sources.add_argument(
        "--source",
        action="append",
        default=[],
        help="a source's name, or 'all' for the mean over them; repeat it for more (default: all)",
    )
    sources.add_argument("--by-source", action="store_true", help="show each source, and the mean")
    parser.add_argument(
        "--split",
        choices=["test", "validation", "train"],
        help="take only this split's results (default: test, from a folder that holds several)",
    )
    parser.add_argument(
        "--label",
        action="append",
        default=[],
        nargs=2,
        metavar=("ROW", "TEXT"),
        help="rename a row; repeat it for more",
    )
    parser.add_argument("--no-baselines", action="store_true", help="omit baselines and oracles")


def add_reproduce(commands: Commands) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="run the stages of an experiment file",
        description="Prepare data, train, test and compare, as an experiment file lists it. "
        "Unchanged training runs are kept, or continue. If a stage fails, those "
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
    parser.add_argument(
        "--redo",
        action="store_true",
        help="redo each stage whose settings or inputs have changed, and what depends on it; "
        "the old outputs move to runs/old",
    )
    parser.add_argument("--tiny", action="store_true", help="only check that a paper's stages run")
    parser.add_argument(
        "--folder",
        type=as_path,
        help="where data/ and runs/ go (default: the current folder, or the checkout for "
        "scripts/reproduce; with --tiny, runs/tiny in it)",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="only check the stages and their data, and print their costs and commands",
    )
    parser.add_argument(
        "--rehearse",
        action="store_true",
        help="run each stage at full size for a few steps or items, in a scratch folder, and "
        "print its memory, its wait for data and the hours that it will take",
    )
    parser.add_argument(
        "--gpu-memory",
        type=float,
        metavar="GIB",
        help="for --dry-run, the memory of one GPU (default: that of this machine's smallest)",
    )
    parser.add_argument(
        "--slurm",
        action="store_true",
        help="submit each stage as a SLURM job that waits for those it needs; training requeues "
        "itself at the time limit, and a last job prints the results",
    )
    parser.add_argument(
        "--sbatch",
        action="append",
        default=[],
        metavar="OPTIONS",
        help="for --slurm, options of every job, as in --sbatch='--partition=gpu --time=8:00:00'",
    )
    # Inside a job: its number. The experiment is then the submission's folder.
    parser.add_argument("--slurm-job", help=SUPPRESS)
    # scripts/reproduce passes the checkout, in place of the current folder.
    parser.add_argument("--home", type=as_path, default=".", help=SUPPRESS)
