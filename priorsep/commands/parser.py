"""The parser of all commands. Nothing heavy is imported here, so that --help is instant."""

from argparse import ArgumentParser

from priorsep import __version__
from priorsep.commands.flags.audio import add_restore, add_sample, add_separate, add_transcribe
from priorsep.commands.flags.common import Parser, add_output
from priorsep.commands.flags.research import add_compare, add_evaluate, add_reproduce
from priorsep.corpora import CORPORA
from priorsep.files import as_path

LIGHTNING_COMMANDS = {
    "fit": "train a model from a recipe",
    "validate": "measure a checkpoint on the validation split",
    "test": "measure a checkpoint, or score a separation recipe, on the test split",
    "predict": "write a model's audio for the test split",
}


def build_parser() -> ArgumentParser:
    """Return the parser of all commands. Lightning's four and `check` parse their own."""
    top = Parser("priorsep", description="Separate audio with models trained on solo recordings.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in LIGHTNING_COMMANDS.items():
        commands.add_parser(name, help=text)
    commands.add_parser("check", help="try every family on your GPUs, against float32 on the CPU")
    add_separate(commands)
    add_restore(commands)
    add_transcribe(commands)
    add_evaluate(commands)
    add_sample(commands)
    add_compare(commands)
    add_reproduce(commands)

    parser = commands.add_parser("inspect", help="show what a corpus folder holds")
    parser.add_argument("corpus", help=", ".join(CORPORA))
    parser.add_argument("root", help="the corpus as it was unpacked, or its parent")
    parser.add_argument("--json", type=as_path, help="write the summary to this file")

    parser = commands.add_parser("export", help="keep a checkpoint's weights and settings only")
    parser.add_argument("checkpoint", help="a checkpoint or a run folder")
    add_output(parser, None, "a .safetensors file, or .onnx for a model that separates in one pass")
    parser.add_argument("--half", action="store_true", help="store matrices in float16")
    parser.add_argument(
        "--card", action="store_true", help="also write README.md, a Hugging Face model card"
    )

    parser = commands.add_parser("demo", help="fit, test and separate on toy signals")
    parser.add_argument("-o", "--output", type=as_path, help="a new folder (default: demo)")
    parser.add_argument("--quick", action="store_true", help="only check that everything runs")
    return top
