"""Finding the recipes that ship with the package."""

from pathlib import Path

from priorsep.errors import UserError
from priorsep.files import as_path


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
