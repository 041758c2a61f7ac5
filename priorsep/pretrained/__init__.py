"""The weights that ship with the package, each `<name>.safetensors` with a `<name>.md` card."""

from pathlib import Path

DEFAULT_MODEL = "speech-piano"


def bundled_models() -> dict[str, Path]:
    """Map each bundled model's name to its file."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.safetensors"))}
