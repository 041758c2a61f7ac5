"""Splitting a signal into sources with time-frequency masks."""

from collections.abc import Sequence

import torch
from torch import Tensor

from priorsep.dsp.stft import Stft, power_of

_PASSBAND = 0.9  # The share of a band that passes through resampling unchanged.


def ratio_mask(weights: Tensor, dim: int = -3) -> Tensor:
    """Normalise non-negative weights to sum to one along `dim`; all-zero bins share equally."""
    weights = weights + 1e-10 * weights.amax((dim, -2, -1), keepdim=True) + 1e-30
    return weights / weights.sum(dim, keepdim=True)


def apply_masks(mixture: Tensor, weights: Tensor, stft: Stft) -> Tensor:
    """Split (…, time) in the ratio of (…, source, bin, frame) into (…, source, time)."""
    return stft.inverse(ratio_mask(weights) * stft(mixture).unsqueeze(-3), mixture.shape[-1])


def apply_joint_masks(mixture: Tensor, masks: Sequence[Tensor], stfts: Sequence[Stft]) -> Tensor:
    """Split (batch, time) into (batch, source, time) by the mean effect of several masks.

    Each is (batch, source, bin, frame) for its transform, and may end below the top bin. The one
    that reaches highest acts alone where the others end.
    """
    widest = max(range(len(masks)), key=lambda i: masks[i].shape[2] / stfts[i].window)

    def masked(signal: Tensor, index: int) -> Tensor:
        spectrum = stfts[index](signal)[..., : masks[index].shape[2], :]
        return stfts[index].inverse(masks[index] * spectrum, mixture.shape[-1])

    stems = total = masked(mixture[:, None], widest)
    for index in set(range(len(masks))) - {widest}:
        covered = stfts[index](stems)[..., : masks[index].shape[2], :]
        change = masked(mixture[:, None], index) - stfts[index].inverse(covered, stems.shape[-1])
        total = total + change / len(masks)
    return total


def share_residual(
    estimates: Tensor,
    mixture: Tensor,
    stft: Stft,
    band: float = 1.0,
    components: Tensor | None = None,
) -> Tensor:
    """Correct (source, channel, time) estimates so that they sum to the (channel, time) mixture.

    The residual is distributed by a Wiener mask of the estimates. `band` is the
    fraction of the spectrum that the estimates cover. Above it, each frame is split like the
    octave just below, so that sibilants follow the voice and not the piano. `components` are the
    same estimates on orthonormal axes, (source, axis, time), which saves work if those are fewer.
    """
    spectra = stft(stft.cover(estimates if components is None else components)).mT
    edge = max(2, int(_PASSBAND * band * spectra.shape[-1])) if band < 1 else spectra.shape[-1]
    power = power_of(spectra[..., :edge]).sum(1)
    top = power[..., edge // 2 :].mean(-1, keepdim=True)
    shares = ratio_mask(torch.cat([power, top], -1))[:-1, None]
    residual = mixture - estimates.sum(0)
    missing = stft(stft.cover(residual)).mT
    masked = torch.cat(
        [shares[..., :-1] * missing[..., :edge], shares[..., -1:] * missing[..., edge:]], -1
    )
    given = stft.inverse(masked.mT, mixture.shape[-1]) if len(shares) else residual[None][:0]
    return estimates + torch.cat([given, (residual - given.sum(0))[None]])


def treble_shares(stems: Tensor, stft: Stft, length: int) -> Tensor:
    """Map (source, axis, time) to (source, `length`): each one's share of the top octave.

    These gains split what lies above that octave as `share_residual` does, in far less time.
    """
    bins = int(_PASSBAND * (stft.window // 2 + 1))
    octave = stft(stft.cover(stems)).mT[..., bins // 2 : bins]
    power = torch.linalg.vector_norm(torch.view_as_real(octave).flatten(-2), dim=-1).square()
    shares = ratio_mask(power.sum(1)[..., None]).movedim(-1, 0)
    covered = round(length * (shares.shape[-1] - 1) * stft.hop / stems.shape[-1]) + 1
    gains = torch.nn.functional.interpolate(shares, covered, mode="linear", align_corners=True)
    return gains[0, :, :length]
