"""The flags of `evaluate`."""

from priorsep.commands._flags.common import Commands
from priorsep.files import as_path


def add_evaluate(commands: Commands) -> None:
    parser = commands.add_parser("evaluate", help="score any tool's stems against references")
    parser.add_argument("references", type=as_path, help="holds <item>/<source>.<ext>")
    parser.add_argument("estimates", type=as_path, help="holds <item>/<source>.<ext>")
    parser.add_argument("--json", type=as_path, help="write items and summary to this file")
    parser.add_argument("--csv", type=as_path, help="write the items to this file")
    parser.add_argument("--html", type=as_path, help="write a listening page to this file")
    parser.add_argument("--html-items", type=int, default=50, help="items on it (default: 50)")
    parser.add_argument("--museval", action="store_true", help="add SDR, ISR, SIR and SAR (slow)")
    parser.add_argument("--museval-window", type=float, default=1.0, help="in seconds (default: 1)")
    parser.add_argument("--museval-dir", type=as_path, help="write museval's JSON files here")
