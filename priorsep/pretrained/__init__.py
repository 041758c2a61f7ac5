"""The weights that ship with the package, each `<name>.safetensors` with a `<name>.md` card."""

import json
import re
from pathlib import Path

__all__ = ["bundled_models"]

DEFAULT_MODEL = "band"


def purpose(name: str) -> str:
    """Return what a bundled model is for: the first sentence of its card."""
    card = bundled_models()[name].with_suffix(".md").read_text(encoding="utf-8")
    opening = " ".join(card.split("\n\n")[1].split())
    return re.split(r"\.(?: |$)", opening)[0]


def bundled_models() -> dict[str, Path]:
    """Map each bundled model's name to its file."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.safetensors"))}


def bundled_checksum(path: Path) -> str | None:
    """Return the checksum of a bundled file that was exported before headers held one."""
    if path != bundled_models().get(path.stem):
        return None
    checksums: dict[str, str] = json.loads(path.with_name("checksums.json").read_bytes())
    return checksums.get(path.stem)
