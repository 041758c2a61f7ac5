"""The flags of `evaluate`."""

from priorsep.commands.flags.common import Commands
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
