"""Transforms and masks. All of them run in float32, also under autocast."""

from priorsep.dsp.envelope import mixture_envelope, shaped_noise
from priorsep.dsp.masks import apply_masks, ratio_mask
from priorsep.dsp.qmf import QmfBank
from priorsep.dsp.stft import Stft

__all__ = ["QmfBank", "Stft", "apply_masks", "mixture_envelope", "ratio_mask", "shaped_noise"]
