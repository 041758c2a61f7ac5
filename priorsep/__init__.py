"""Audio source separation with models trained on solo recordings."""

from typing import TYPE_CHECKING

from priorsep.errors import UserError
from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.restoration import restore
    from priorsep.separator import Separator
    from priorsep.storage import export_model, load_model
    from priorsep.transcription.transcriber import Transcriber

__version__ = "0.4.0"
__all__ = ["Separator", "Transcriber", "UserError", "export_model", "load_model", "restore"]

# Importing torch takes seconds, and `priorsep --help` should not.
__getattr__ = lazy_names(
    __name__,
    {
        "Separator": "priorsep.separator",
        "Transcriber": "priorsep.transcription.transcriber",
        "export_model": "priorsep.storage",
        "load_model": "priorsep.storage",
        "restore": "priorsep.restoration",
    },
)
