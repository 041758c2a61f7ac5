"""Measures of separation, of likelihood and of transcription."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.metrics.separation import sdr, si_sdr
    from priorsep.metrics.transcription import FrameFMeasure, NoteFMeasure

__all__ = ["FrameFMeasure", "NoteFMeasure", "sdr", "si_sdr"]

__getattr__ = lazy_names(
    __name__,
    {
        "FrameFMeasure": "priorsep.metrics.transcription",
        "NoteFMeasure": "priorsep.metrics.transcription",
        "sdr": "priorsep.metrics.separation",
        "si_sdr": "priorsep.metrics.separation",
    },
)
