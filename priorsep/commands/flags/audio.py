"""The flags of the commands that write audio or notes."""

import re
from argparse import ArgumentTypeError

from priorsep.commands.flags.common import MODEL, Commands, add_compute, add_output, add_settings
from priorsep.files import as_path

RERUNS = "inputs whose results are already there are skipped"


def _kilobits(text: str) -> int:
    """Read 192, 192k or 192000 as 192 kbit/s."""
    match = re.fullmatch(r"([0-9]+?)(000| ?k(?:bps|b/s|bit/s)?)?", text, re.IGNORECASE)
    if not match:
        raise ArgumentTypeError(f"'{text}' is not a bit rate; give kbit/s, as in 192")
    is_plain_thousand = match[2] == "000" and int(match[1]) < 8
    return int(text if is_plain_thousand else match[1])


def add_separate(commands: Commands) -> None:
    parser = commands.add_parser("separate", help="split recordings into stems")
    parser.add_argument("inputs", nargs="*", type=as_path, metavar="FILE_OR_FOLDER")
    parser.add_argument(
        "--model",
        action="append",
        default=[],
        help=f"{MODEL}; repeat to combine. The default, band, is for songs, and "
        "speech-background is for noisy speech",
    )
    parser.add_argument("--list-models", action="store_true", help="list the bundled models")
    parser.add_argument(
        "--two-stems", metavar="SOURCE", help="write only SOURCE and no_SOURCE, as in vocals"
    )
    add_output(parser, "separated", f"the folder for <file stem>/<source>.wav; {RERUNS}")
    parser.add_argument(
        "--report", action="store_true", help="also write report.html, to see and mix the stems"
    )
    parser.add_argument("--format", default="wav", help="wav (default), flac, aiff, ogg or mp3")
    parser.add_argument("--bit-depth", help="float (default for wav), 16, 24 or 32")
    parser.add_argument(
        "--bitrate",
        type=_kilobits,
        metavar="KBIT/S",
        help="of mp3 and ogg (default: mp3's highest, 320 at 44.1 kHz; Vorbis quality 9)",
    )
    parser.add_argument("--solver", help="the separation method (default: the models' own)")
    parser.add_argument("--chains", type=int, help="the number of Langevin chains to average")
    parser.add_argument(
        "--samples",
        type=int,
        metavar="K",
        help="write K draws from the posterior, as <file stem>/sample-<n>/<source>.wav",
    )
    add_settings(parser)
    parser.add_argument(
        "--raw", action="store_true", help="do not correct the stems to add up to the input"
    )
    add_compute(parser)


def add_transcribe(commands: Commands) -> None:
    parser = commands.add_parser("transcribe", help="turn piano recordings into MIDI")
    parser.add_argument("inputs", nargs="+", type=as_path, metavar="FILE_OR_FOLDER")
    parser.add_argument("--model", help=f"a note dictionary: {MODEL} (default: piano-notes)")
    add_output(parser, "transcribed", f"the folder for <file stem>/notes.mid and more; {RERUNS}")
    parser.add_argument(
        "--note", action="append", default=[], help="also write the audio of this note, as in C#4"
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
    parser = commands.add_parser("sample", help="draw audio samples from a prior")
    parser.add_argument("--model", required=True, help=MODEL)
    add_output(parser, "samples", "the folder for <source>-<number>.wav")
    parser.add_argument("--count", type=int, default=4, help="samples of each source (default: 4)")
    parser.add_argument("--seconds", type=float, default=2.0, help="length of each (default: 2)")
    parser.add_argument(
        "--temperature", type=float, default=1.0, help="scales the sampling noise (default: 1)"
    )
    add_compute(parser)
