"""The corpora's scanning functions, by the names that `inspect` and `MixedData` use."""

import pkgutil
from collections.abc import Callable

from datamodules.scanning.catalog import Catalog
from priorsep.corpora import CORPORA

SCANNERS: dict[str, Callable[[str], Catalog]] = {
    name: pkgutil.resolve_name(path) for name, path in CORPORA.items()
}
"""The function that scans each corpus, by the name that `inspect` takes."""
