"""Reading the Lightning commands' configs, and wording their errors."""

from collections.abc import Sequence
from typing import Any

import yaml
from jsonargparse import ArgumentError
from lightning.pytorch.cli import LightningArgumentParser

from priorsep.errors import UserError
from priorsep.files import read_text
from priorsep.recipes import find_recipe


def expand_configs(args: Sequence[str]) -> tuple[list[str], str | None]:
    """Replace each `--config` value by its file's text, whatever that file's encoding.

    Also returns the first config's name, such as `flow-small`, which names the run folder.
    """
    words = [
        p for arg in args for p in (arg.split("=", 1) if arg.startswith("--config=") else [arg])
    ]
    recipe = None
    for index in [i + 1 for i, word in enumerate(words[:-1]) if word in ("--config", "-c")]:
        path = find_recipe(words[index])
        text = read_text(path)
        try:
            content = yaml.safe_load(text)
        except yaml.YAMLError as error:
            raise UserError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from None
        if not isinstance(content, dict):
            raise UserError(f"{path}: no settings in it; start from a recipe in configs/")
        words[index] = text + "\n"
        recipe = recipe or f"{path.resolve().parent.name}-{path.stem}"
    return words, recipe


class Parser(LightningArgumentParser):
    """A parser whose errors are one line."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs | {"exit_on_error": False})

    def parse_args(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().parse_args(*args, **kwargs)
        except ArgumentError as error:
            raise UserError(" ".join(str(error).split())) from None
