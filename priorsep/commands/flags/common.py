"""The parser's class, and the flags that several commands share."""

import contextlib
from argparse import ArgumentParser, Namespace, _SubParsersAction
from typing import NoReturn, TypeAlias

from priorsep.errors import UserError
from priorsep.files import as_path
from priorsep.recipes import parse_value

MODEL = "a bundled model's name, an exported file, a checkpoint, a run folder or hf://OWNER/REPO"


class Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}; see '{self.prog} --help'")


Commands: TypeAlias = "_SubParsersAction[Parser]"


def add_output(parser: ArgumentParser, default: str | None, what: str) -> None:
    text = f"{what} (default: {default})" if default else what
    parser.add_argument(
        "-o", "--output", type=as_path, default=default, required=not default, help=text
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")


def add_compute(parser: ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu, cuda, cuda:1, … (default: a GPU if there is one)")
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same result")


def add_settings(parser: ArgumentParser) -> None:
    parser.add_argument("--steps", type=int, help="the solver's iterations")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other solver setting"
    )
    parser.add_argument(
        "--precision",
        choices=["32-true", "tf32", "bf16-mixed"],
        help="of the networks "
        "(default: tf32 on a GPU; 32-true, or bf16-mixed for one-pass models on a CPU that has it)",
    )


def _value(text: str) -> object:
    for parse in (int, float):  # YAML alone would take 1e-4 for text.
        with contextlib.suppress(ValueError):
            return parse(text)
    return parse_value(text, "--set")


def solver_settings(arguments: Namespace, *flags: str) -> dict[str, object]:
    """Collect the named flags that were given, and each `--set KEY=VALUE`."""
    settings = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
    for assignment in arguments.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UserError(f"--set {assignment} has no value; write KEY=VALUE")
        settings[key] = _value(text)
    return settings
