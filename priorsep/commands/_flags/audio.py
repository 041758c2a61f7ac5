"""The flags of the commands that write audio or notes."""

from priorsep.commands._flags.common import MODEL, Commands, add_compute, add_output, add_settings
from priorsep.files import as_path


def add_separate(commands: Commands) -> None:
    parser = commands.add_parser("separate", help="split recordings into stems")
    parser.add_argument("inputs", nargs="*", type=as_path, metavar="FILE_OR_FOLDER")
    parser.add_argument(
        "--model",
        action="append",
        default=[],
        help=f"{MODEL}; repeat to combine. band is for songs, and speech-background "
        "for noisy speech (default: speech-piano)",
    )
    parser.add_argument("--list-models", action="store_true", help="list the bundled models")
    parser.add_argument(
        "--two-stems", metavar="SOURCE", help="write only SOURCE and no_SOURCE, as in vocals"
    )
    add_output(parser, "separated", "gets <file stem>/<source>.wav")
    parser.add_argument(
        "--report", action="store_true", help="also write report.html, to see and mix the stems"
    )
    parser.add_argument("--format", default="wav", help="wav (default), flac, aiff, ogg or mp3")
    parser.add_argument("--bit-depth", help="float (default for wav), 16, 24 or 32")
    parser.add_argument("--solver", help="default: the models' own")
    parser.add_argument("--chains", type=int, help="Langevin chains to average")
    add_settings(parser)
    parser.add_argument(
        "--raw", action="store_true", help="do not correct the stems to add up to the input"
    )
    add_compute(parser)


def add_transcribe(commands: Commands) -> None:
    parser = commands.add_parser("transcribe", help="turn piano recordings into MIDI")
    parser.add_argument("inputs", nargs="+", type=as_path, metavar="FILE_OR_FOLDER")
    parser.add_argument("--model", help=f"a note dictionary: {MODEL} (default: piano-notes)")
    add_output(parser, "transcribed", "gets <file stem>/notes.mid and more")
    parser.add_argument(
        "--note", action="append", default=[], help="also write its audio, as in C#4"
    )
    parser.add_argument("--method", help="DDS-1, -2, -3 or -KL (default: the model's best)")
    parser.add_argument("--finder", help="classifier, rises or levels (default: the model's best)")
    parser.add_argument(
        "--threshold", type=float, help="lower finds more notes (default: 0.4 for piano-notes)"
    )
    parser.add_argument(
        "--tuning", type=float, metavar="CENTS", help="from A = 440 Hz (default: measured)"
    )
    add_settings(parser)
    add_compute(parser)


def add_sample(commands: Commands) -> None:
    parser = commands.add_parser("sample", help="listen to a prior")
    parser.add_argument("--model", required=True, help=MODEL)
    add_output(parser, "samples", "gets <source>-<number>.wav")
    parser.add_argument("--count", type=int, default=4, help="samples of each source (default: 4)")
    parser.add_argument("--seconds", type=float, default=2.0, help="length of each (default: 2)")
    parser.add_argument("--temperature", type=float, default=1.0, help="below 1 is tamer")
    add_compute(parser)
