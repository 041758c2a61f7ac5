"""Tables, figures and the listening page."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.report.player import write_report

__all__ = ["write_report"]

__getattr__ = lazy_names(__name__, {"write_report": "priorsep.report.player"})
