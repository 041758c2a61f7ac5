"""Transforms and masks. All of them run in float32, also under autocast."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.dsp.envelope import mixture_envelope, shaped_noise
    from priorsep.dsp.masks import apply_masks, ratio_mask
    from priorsep.dsp.qmf import QmfBank
    from priorsep.dsp.stft import Stft

__all__ = ["QmfBank", "Stft", "apply_masks", "mixture_envelope", "ratio_mask", "shaped_noise"]

__getattr__ = lazy_names(
    __name__,
    {
        "QmfBank": "priorsep.dsp.qmf",
        "Stft": "priorsep.dsp.stft",
        "apply_masks": "priorsep.dsp.masks",
        "mixture_envelope": "priorsep.dsp.envelope",
        "ratio_mask": "priorsep.dsp.masks",
        "shaped_noise": "priorsep.dsp.envelope",
    },
)
