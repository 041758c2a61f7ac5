"""Finding recipes, and reading them and other YAML within limits."""

import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from priorsep.errors import UserError
from priorsep.files import as_path, read_text

Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # Ten times as fast.
MAX_BYTES = 256 * 1024
MAX_DEPTH = 32
#: Characters, with each alias replaced by its value and each value under its dotted name.
MAX_WRITTEN_OUT = 2_000_000
TOO_DEEP = f"it is nested past the limit of {MAX_DEPTH} levels"
#: The settings whose value may be a file that holds the whole section.
SECTION = re.compile(r"\w+|trainer\..+|model\.(solver|network|optimization|scoring)")


class MissingRecipeError(UserError):
    """A name is neither a file's nor a shipped recipe's."""


def recipe_folder() -> Path:
    """Return `configs`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def find_recipe(name: str) -> Path:
    """Return the file for a path, or for a shipped recipe's name such as `flow/tiny`."""
    if as_path(name).is_file():
        return as_path(name)
    folder = recipe_folder()
    short = name.removeprefix("configs/").removesuffix(".yaml")
    if re.fullmatch(r"[\w-]+/[\w.-]+", short) and (folder / f"{short}.yaml").is_file():
        return folder / f"{short}.yaml"
    shipped = [f"{path.parent.name}/{path.stem}" for path in folder.glob("*/*.yaml")]
    family = [known for known in shipped if known.split("/")[0] == short.split("/")[0]]
    raise MissingRecipeError(
        f"{name}: no such config; give a file or one of: {', '.join(sorted(family or shipped))}"
    )


def _nodes(
    node: yaml.Node, name: str = "", line: int = 1, depth: int = 0
) -> Iterator[tuple[str, int, str]]:
    """Yield the dotted name, the line and the text of each value, with aliases written out."""
    if depth > MAX_DEPTH:
        raise UserError(f"{TOO_DEEP}, or an alias refers to itself; write it flatter")
    yield name, line, node.value if isinstance(node, yaml.ScalarNode) else ""
    prefix = f"{name}." if depth else ""
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            yield from _nodes(item, f"{prefix}{index}", line, depth + 1)
    elif isinstance(node, yaml.MappingNode):
        for key, item in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise UserError(f"the key on line {line} is a list or a mapping; put it in quotes")
            yield from _nodes(item, prefix + key.value, line, depth + 1)


def _check(text: str) -> None:
    """Refuse YAML that is past a limit or repeats a key, before its values are built."""
    depth = 0
    for event in yaml.parse(text, Loader):  # Unlike composing, this does not recurse.
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise UserError(f"{TOO_DEEP}; write it flatter")
    root = yaml.compose(text, Loader)
    lines: dict[str, int] = {}
    size = 0
    for name, line, value in _nodes(root) if root else ():
        size += len(name) + len(value)
        if size > MAX_WRITTEN_OUT:
            raise UserError(
                f"written out in full, it is past the limit of {MAX_WRITTEN_OUT:,} characters; "
                "use fewer aliases"
            )
        if name in lines:  # YAML would keep only the last. `a.b` and `b` under `a` are equal too.
            places = f", on lines {lines[name]} and {line}" if lines[name] != line else ""
            raise UserError(f"{name} is given twice{places}; merge the two, or delete one")
        lines[name] = line


def _load(text: str, where: object, loader: Any = Loader) -> Any:
    try:
        _check(text)
        return yaml.load(text, loader)
    except ValueError as error:  # Also a date or a number that cannot be.
        raise UserError(f"{where}: {error}") from None


def read_yaml(path: Path, loader: Any = Loader) -> Any:
    """Return a YAML file's content, or refuse one that is past a limit."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise UserError(f"{path}: it is past the limit of {MAX_BYTES // 1024} KiB; split it")
    try:
        return _load(read_text(path), path, loader)
    except yaml.YAMLError as error:
        raise UserError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from None


def parse_value(text: str, flag: str) -> Any:
    """Return a flag's value as YAML reads it, or as text if it is not YAML."""
    try:
        return _load(text, flag)
    except yaml.YAMLError:
        return text


def dotted(values: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Flatten nested settings, so that `model: {init_args: {lr: 1}}` gives `model.lr`."""
    flat: dict[str, object] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}".replace("init_args.", "")] = value
    return flat


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes`. Mappings merge key by key; anything else is replaced."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return result


def read_recipe(
    path: Path,
    migrate: Callable[[dict[str, Any]], dict[str, Any]] = dict,
    _extended_by: tuple[Path, ...] = (),
) -> dict[str, Any]:
    """Return a config's settings, laid over those of the recipe that its `extends` key names.

    That is a file, relative to this one, or a shipped recipe's name. Each file's settings pass
    through `migrate` before they are merged.
    """
    if path.resolve() in _extended_by:
        raise UserError(f"{path}: it extends itself; remove one `extends` from the circle")
    if len(_extended_by) > MAX_DEPTH:
        raise UserError(f"{_extended_by[0]}: with `extends`, {TOO_DEEP}; merge some recipes")
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise UserError(f"{path}: no settings in it; start from a recipe in configs/")
    if {"method", "parameters"} <= content.keys():
        raise UserError(f"{path} describes a W&B sweep; start it with `wandb sweep {path}`")
    if (name := content.pop("extends", None)) is None:
        return migrate(content)
    if not isinstance(name, str):
        raise UserError(f"{path}: extends is {name!r}; give one recipe, such as flow/small")
    base = path.parent / name if (path.parent / name).is_file() else find_recipe(name)
    return merged(read_recipe(base, migrate, (*_extended_by, path.resolve())), migrate(content))


def _resolved(name: str, value: object, depth: int = 0) -> Iterator[tuple[str, object]]:
    """Yield the dotted settings in a value, which may be YAML in a text or in a file."""
    if depth > MAX_DEPTH:
        raise UserError(f"{name}: {TOO_DEEP}; write its settings in one file")
    if isinstance(value, str) and value.startswith(("[", "{")):
        value = parse_value(value, name or "--config")
    elif isinstance(value, str) and not name:
        value = read_recipe(find_recipe(value))
    elif isinstance(value, str) and SECTION.fullmatch(name):
        is_file = value.endswith((".yaml", ".yml", ".json")) and os.path.isfile(as_path(value))
        value = read_yaml(as_path(value)) if is_file else value
    if not isinstance(value, dict) or (name and not value):
        yield name, value
        return
    for key, inner in dotted(value, f"{name}." if name else "").items():
        yield from _resolved(key, inner, depth + 1)


def split_flags(words: Sequence[str]) -> list[str]:
    """Return a command line with each `--flag=value` as two words."""
    return [part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])]


def given_settings(words: Sequence[str]) -> dict[str, object]:
    """Return the dotted settings that a command's configs and flags give; the last one wins.

    This needs no PyTorch, and so knows neither types nor defaults.
    """
    settings: dict[str, object] = {}
    for flag, text in itertools.pairwise(split_flags(words)):
        if flag == "-c" or (flag.startswith("--c") and "--config".startswith(flag)):
            settings.update(_resolved("", text))
        elif flag.endswith("+"):  # It appends to a list.
            settings[flag[2:]] = [settings.get(flag[2:]), dict(_resolved(flag[2:], text))]
        elif flag.startswith("--") and not text.startswith("--"):
            settings.update(_resolved(flag[2:].replace("init_args.", ""), text))
    return settings
