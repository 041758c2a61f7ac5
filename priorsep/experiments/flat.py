"""A config's settings under the names of their flags."""

from collections.abc import Mapping


def dotted(values: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Flatten nested settings, so that `model: {init_args: {lr: 1}}` gives `model.lr`."""
    flat: dict[str, object] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}".replace("init_args.", "")] = value
    return flat
