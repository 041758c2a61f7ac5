"""Generated data in place of a recipe's corpus, for measuring what its model needs."""

import inspect
import pkgutil
from typing import Any

from datamodules import ToyData, ToyNotesData
from datamodules.base import SourceData

TOYS = ["sine", "saw", "square", "triangle"]


def stand_in(section: dict[str, Any]) -> SourceData:
    """Return generated data of the same shape as a recipe's."""
    kind = pkgutil.resolve_name(section["class_path"])
    given = section.get("init_args", {})
    defaults = {
        name: parameter.default
        for base in reversed(kind.__mro__[: kind.__mro__.index(SourceData) + 1])
        for name, parameter in inspect.signature(base.__init__).parameters.items()
    }
    values = defaults | given
    shape = {name: values[name] for name in ("sample_rate", "crop_length", "batch_size")}
    if "lowest_note" in values:
        return ToyNotesData(**{n: values[n] for n in ("lowest_note", "highest_note")}, **shape)
    alone = values["source"] or kind.__name__ in ("VctkData", "SupraData")
    sources = TOYS[: len(values["sources"] or TOYS)]
    return ToyData(source=TOYS[0] if alone else None, sources=sources, **shape)
