"""Finding recipes, and reading those that extend others."""

from pathlib import Path
from typing import Any

import yaml

from priorsep.errors import UserError
from priorsep.files import as_path, read_text


def recipe_folder() -> Path:
    """Return `configs`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def find_recipe(name: str) -> Path:
    """Return the file for a path, or for a shipped recipe's name such as `flow/tiny`."""
    folder = recipe_folder()
    shipped = {p.relative_to(folder).with_suffix("").as_posix(): p for p in folder.glob("*/*.yaml")}
    if as_path(name).is_file():
        return as_path(name)
    if (short := name.removeprefix("configs/").removesuffix(".yaml")) in shipped:
        return shipped[short]
    family = [known for known in shipped if known.split("/")[0] == short.split("/")[0]]
    raise UserError(
        f"{name}: no such config; give a file or one of: {', '.join(sorted(family or shipped))}"
    )


def _refuse_repeats(
    node: yaml.Node | None, where: object, lines: dict[str, int], prefix: str = ""
) -> None:
    """YAML would keep only the last of two equal keys. `a.b` and `b` under `a` are equal too."""
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            _refuse_repeats(item, where, lines, f"{prefix}{index}.")
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        name = f"{prefix}{key.value}"
        line = key.start_mark.line + 1
        if name in lines:
            places = f", on lines {lines[name]} and {line}" if lines[name] != line else ""
            raise UserError(f"{where}: {name} is given twice{places}; merge the two, or delete one")
        lines[name] = line
        _refuse_repeats(value, where, lines, f"{name}.")


def _load(text: str, where: object) -> Any:
    try:
        _refuse_repeats(yaml.compose(text, yaml.SafeLoader), where, {})
    except RecursionError:
        raise UserError(f"{where}: an alias refers to itself; write its values out") from None
    return yaml.safe_load(text)


def parse_value(text: str, flag: str) -> Any:
    """Return a flag's value as YAML reads it, or as text if it is not YAML."""
    try:
        return _load(text, flag)
    except yaml.YAMLError:
        return text


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes`. Mappings merge key by key; anything else is replaced."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return result


def read_recipe(path: Path, _extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Return a config's settings, laid over those of the recipe that its `extends` key names.

    That is a file, relative to this one, or a shipped recipe's name.
    """
    if path.resolve() in _extended_by:
        raise UserError(f"{path}: it extends itself; remove one `extends` from the circle")
    try:
        content = _load(read_text(path), path)
    except yaml.YAMLError as error:
        raise UserError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from None
    if not isinstance(content, dict):
        raise UserError(f"{path}: no settings in it; start from a recipe in configs/")
    if {"method", "parameters"} <= content.keys():
        raise UserError(f"{path} describes a W&B sweep; start it with `wandb sweep {path}`")
    if (name := content.pop("extends", None)) is None:
        return content
    if not isinstance(name, str):
        raise UserError(f"{path}: extends is {name!r}; give one recipe, such as flow/small")
    base = path.parent / name if (path.parent / name).is_file() else find_recipe(name)
    return merged(read_recipe(base, (*_extended_by, path.resolve())), content)
