"""The commands' flags. Nothing heavy is imported here, so that --help is instant."""

from argparse import ArgumentParser, _SubParsersAction
from typing import NoReturn, TypeAlias

from priorsep import __version__
from priorsep.corpora import CORPORA
from priorsep.errors import UserError
from priorsep.files import as_path

LIGHTNING_COMMANDS = {
    "fit": "train a model from a recipe",
    "validate": "measure a checkpoint on the validation split",
    "test": "measure a checkpoint, or score a separation recipe, on the test split",
    "predict": "write a model's audio for the test split",
}
MODEL = "a bundled model's name, an exported file, a checkpoint or a run folder"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}; see '{self.prog} --help'")


Commands: TypeAlias = "_SubParsersAction[_Parser]"


def _add_output(parser: ArgumentParser, default: str | None, what: str) -> None:
    text = f"{what} (default: {default})" if default else what
    parser.add_argument(
        "-o", "--output", type=as_path, default=default, required=not default, help=text
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")


def _add_compute(parser: ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu, cuda, cuda:1, … (default: a GPU if there is one)")
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same result")


def _add_settings(parser: ArgumentParser) -> None:
    parser.add_argument("--steps", type=int, help="the solver's iterations")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other solver setting"
    )
    parser.add_argument(
        "--precision",
        choices=["32-true", "bf16-mixed"],
        help="of the networks "
        "(default: 32-true; bf16-mixed for one-pass models on a CPU that has it)",
    )


def _add_separate(commands: Commands) -> None:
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
    _add_output(parser, "separated", "gets <file stem>/<source>.wav")
    parser.add_argument(
        "--report", action="store_true", help="also write report.html, to see and mix the stems"
    )
    parser.add_argument("--format", default="wav", help="wav (default), flac, aiff, ogg or mp3")
    parser.add_argument("--bit-depth", help="float (default for wav), 16, 24 or 32")
    parser.add_argument("--solver", help="default: the models' own")
    parser.add_argument("--chains", type=int, help="Langevin chains to average")
    _add_settings(parser)
    parser.add_argument(
        "--raw", action="store_true", help="do not correct the stems to add up to the input"
    )
    _add_compute(parser)


def _add_transcribe(commands: Commands) -> None:
    parser = commands.add_parser("transcribe", help="turn piano recordings into MIDI")
    parser.add_argument("inputs", nargs="+", type=as_path, metavar="FILE_OR_FOLDER")
    parser.add_argument("--model", help=f"a note dictionary: {MODEL} (default: piano-notes)")
    _add_output(parser, "transcribed", "gets <file stem>/notes.mid and more")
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
    _add_settings(parser)
    _add_compute(parser)


def _add_evaluate(commands: Commands) -> None:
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


def _add_sample(commands: Commands) -> None:
    parser = commands.add_parser("sample", help="listen to a prior")
    parser.add_argument("--model", required=True, help=MODEL)
    _add_output(parser, "samples", "gets <source>-<number>.wav")
    parser.add_argument("--count", type=int, default=4, help="samples of each source (default: 4)")
    parser.add_argument("--seconds", type=float, default=2.0, help="length of each (default: 2)")
    parser.add_argument("--temperature", type=float, default=1.0, help="below 1 is tamer")
    _add_compute(parser)


def build_parser() -> ArgumentParser:
    """Return the parser of all commands. Lightning's four and `check` parse their own."""
    top = _Parser("priorsep", description="Separate audio with models trained on solo recordings.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in LIGHTNING_COMMANDS.items():
        commands.add_parser(name, help=text)
    commands.add_parser("check", help="try every family on your GPUs, against float32 on the CPU")
    _add_separate(commands)
    _add_transcribe(commands)
    _add_evaluate(commands)
    _add_sample(commands)

    parser = commands.add_parser("inspect", help="show what a corpus folder holds")
    parser.add_argument("corpus", help=", ".join(CORPORA))
    parser.add_argument("root", help="the corpus as it was unpacked, or its parent")
    parser.add_argument("--json", type=as_path, help="write the summary to this file")

    parser = commands.add_parser("export", help="keep a checkpoint's weights and settings only")
    parser.add_argument("checkpoint", help="a checkpoint or a run folder")
    _add_output(parser, None, "a .safetensors file")
    parser.add_argument("--half", action="store_true", help="store matrices in float16")

    parser = commands.add_parser("demo", help="fit, test and separate on toy signals")
    parser.add_argument("-o", "--output", type=as_path, help="a new folder (default: demo)")
    parser.add_argument("--quick", action="store_true", help="only check that everything runs")
    return top
