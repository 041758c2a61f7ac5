"""Families and solvers from other packages.

Only the user decides what is imported: by installing a package that has an entry point, by setting
`PRIORSEP_PLUGINS`, or by a config's `class_path`. A name in a stored file is only ever looked up.
"""

import importlib
import logging
import os
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from typing import TypeVar

from priorsep.errors import UserError, raised_in_import

log = logging.getLogger("priorsep")
GROUP = "priorsep.plugins"
VARIABLE = "PRIORSEP_PLUGINS"

Found = TypeVar("Found")


def _import_one_by_one() -> Iterator[None]:
    """Import the next plug-in each time that the caller asks for more."""
    for module in os.environ.get(VARIABLE, "").replace(",", " ").split():
        try:
            importlib.import_module(module)
        except (ImportError, TypeError) as error:  # The second is that of a relative name.
            if raised_in_import(error):
                raise
            raise UserError(
                f"{VARIABLE} names {module}, which cannot be imported ({error}); install it, or "
                "put its folder on PYTHONPATH"
            ) from None
        yield
    for point in entry_points(group=GROUP):
        try:
            point.load()
        except Exception as error:  # One broken package must not hide the others.
            log.warning("Warning: the plug-in %s does not load: %r", point.value, error)
        yield


def find_with_plugins(look_up: Callable[[], Found | None]) -> Found | None:
    """Return what `look_up` finds, importing plug-ins only for as long as it finds nothing."""
    if (found := look_up()) is not None:
        return found
    for _ in _import_one_by_one():
        if (found := look_up()) is not None:
            return found
    return None
