"""The flags of the commands that write audio or notes."""

import re
from argparse import ArgumentParser, ArgumentTypeError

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


def _decibels(text: str) -> float:
    """Read -3, -3dB or -3 dBFS."""
    match = re.fullmatch(r"([-+]?[0-9]{1,2}(?:\.[0-9]*)?) ?(dB(?:FS)?)?", text, re.IGNORECASE)
    if not match or (float(match[1]) > 0 and not match[2]):
        raise ArgumentTypeError(f"'{text}' is not a level under full scale; give dB, as in -3.5")
    return float(match[1])


def _span(text: str) -> tuple[float, float]:
    """Read 61.5-61.52 or 1:01.5-1:01.52 as two times in seconds."""
    time = r"\s*(?:([0-9]+):)?([0-9]*\.?[0-9]+)\s*"
    if not (match := re.fullmatch(f"{time}[-–]{time}", text)):
        raise ArgumentTypeError(f"'{text}' is not a gap; give its seconds, as in 1.5-1.52")
    begin, end = (60 * int(match[n] or 0) + float(match[n + 1]) for n in (1, 3))
    if begin >= end:
        raise ArgumentTypeError(f"'{text}' does not end after its start; give START-END")
    return begin, end


def _add_stem_flags(parser: ArgumentParser) -> None:
    """Add the flags that `separate` and `restore` share."""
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
    parser.add_argument(
        "--samples",
        type=int,
        metavar="K",
        help="write K draws from the posterior, as <file stem>/sample-<n>/<source>.wav",
    )
    parser.add_argument(
        "--clip-level",
        type=_decibels,
        metavar="DB",
        help="repair all samples beyond this level, as in -3.5 (default: the level that is found)",
    )
    parser.add_argument(
        "--gap",
        type=_span,
        action="append",
        default=[],
        metavar="START-END",
        help="also fill this gap, in seconds; repeat for more",
    )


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
    _add_stem_flags(parser)
    parser.add_argument("--solver", help="the separation method (default: the models' own)")
    parser.add_argument("--chains", type=int, help="the number of Langevin chains to average")
    parser.add_argument(
        "--restore", action="store_true", help="also repair clipping and dropouts, as restore does"
    )
    add_settings(parser)
    parser.add_argument(
        "--raw", action="store_true", help="do not correct the stems to add up to the input"
    )
    add_compute(parser)


def add_restore(commands: Commands) -> None:
    parser = commands.add_parser("restore", help="repair clipping and dropouts")
    parser.add_argument("inputs", nargs="+", type=as_path, metavar="FILE_OR_FOLDER")
    parser.add_argument(
        "--model",
        action="append",
        default=[],
        help=f"a diffusion prior: {MODEL}; repeat for a mixture (default: none, for any sound)",
    )
    add_output(parser, "restored", f"the folder for <file stem>/restored.wav; {RERUNS}")
    _add_stem_flags(parser)
    parser.add_argument("--solver", help="the method (default: diffusion, or else shrinkage)")
    add_settings(parser)
    add_compute(parser)
    parser.set_defaults(restore=True, list_models=False, two_stems=None, chains=None, raw=False)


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
