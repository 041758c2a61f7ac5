"""Audio source separation with models trained on solo recordings."""

import importlib
from typing import TYPE_CHECKING, Any

from priorsep.errors import UserError

if TYPE_CHECKING:
    from priorsep.separator import Separator
    from priorsep.storage import export_model, load_model
    from priorsep.transcriber import Transcriber

__version__ = "0.2.0"
__all__ = ["Separator", "Transcriber", "UserError", "export_model", "load_model"]

_HOMES = {
    "Separator": "separator",
    "Transcriber": "transcriber",
    "export_model": "storage",
    "load_model": "storage",
}


def __getattr__(name: str) -> Any:
    """Import on first use: torch takes seconds, and `priorsep --help` should not."""
    if name not in _HOMES:
        raise AttributeError(f"module 'priorsep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"priorsep.{_HOMES[name]}"), name)
