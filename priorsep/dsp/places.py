"""Correcting stereo stems by where their sources stand.

It is a multichannel Wiener filter (Duong et al., 2010) on what the stems hold away from their own
places. Sources that share a place, or are wide, stay as they are, and nothing switches on or off.
"""

import torch
from torch import Tensor

from priorsep.dsp.stft import Stft

ROUNDS = 2
SURENESS = 8  # A bin tells of a source's place by this power of the source's share of it.
FAINT = 1e-3  # Of the mean power. Fainter bins tell less.
#: The share of any bin that a source may have, whatever its stem holds there. It is in proportion
#: to the most that the stem holds of either channel, so that an absent source stays empty.
DOUBT = 0.15
SPREAD = 1e-3  # Of a source's power, which may lie anywhere.


def _places(parts: Tensor, weights: Tensor) -> Tensor:
    """Map (batch, source, 2, part, bin) to (batch, source, 2, 2) covariances of norm 1."""
    covariance = (parts * weights).flatten(3) @ parts.flatten(3).mT
    left, both, _, right = covariance.flatten(2).unbind(2)
    largest = (left + right) / 2 + (((left - right) / 2).square() + both.square()).sqrt()
    return covariance / (largest[..., None, None] + 1e-20)


def sort_by_place(stems: Tensor, stft: Stft) -> Tensor:
    """Move sound between (batch, source, 2, time) stems, to the source at whose place it is.

    Their sum stays the same, and so does the top octave.
    """
    spectra = torch.view_as_real(stft(stft.cover(stems)).mT[..., : stft.window // 4])
    given = spectra.movedim(-1, 3).flatten(4).contiguous()
    mixture = given.sum(1, keepdim=True)
    held = given.square().sum((3, 4), keepdim=True) + 1e-20
    presence = (held / held.sum(1, keepdim=True)).amax(2, keepdim=True)
    parts = given
    for _ in range(ROUNDS):
        power = parts.square().sum((2, 3), keepdim=True) + 1e-20
        total = power.sum(1, keepdim=True)
        shares = power / total
        weights = shares**SURENESS * (total + FAINT * total.mean(-1, keepdim=True)).rsqrt()
        places = _places(parts, weights)
        parts = (places @ parts.flatten(3)).view_as(given)
        left, right = (mixture - parts.sum(1, keepdim=True)).split(1, 2)
        places = places + SPREAD * torch.eye(2, device=stems.device)
        shares = shares + DOUBT * presence
        covariance = places.flatten(2).mT @ shares.flatten(2)
        a, b, _, d = covariance[:, :, None, None].split(1, 1)
        solved = torch.cat([d * left - b * right, a * right - b * left], 2) / (a * d - b * b)
        parts = parts + shares * (places @ solved.flatten(3)).view_as(given)
    change = (parts - given).unflatten(4, (-1, stft.window // 4)).movedim(3, -1)
    return stems + stft.inverse(torch.view_as_complex(change.contiguous()).mT, stems.shape[-1])
