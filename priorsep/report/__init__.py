"""Tables, figures and the listening page."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from priorsep.report.player import write_report

__all__ = ["write_report"]

serve(__name__, lazy={"write_report": "priorsep.report.player"})
