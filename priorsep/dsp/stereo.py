"""Turning a stereo pair, and splitting its weak axis by the strong one's stems.

That saves a second pass of the network. In each band, the weak axis is modelled as
x = Σ cⱼ·sⱼ + r, with E|r|² = Σ vⱼ·|sⱼ|². The complex cⱼ is where stem j stands in the image, and vⱼ
how wide it is. A centred, dry voice has c = v = 0, and so gets none of the weak axis.
"""

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft, power_of

FAINT = 0.1  # A channel's power against the loudest's.
OWN = 0.25  # The share of a faint channel's power that must lie off the strongest axis.

GROUP = 64  # Bins that share their c and v.
RIDGE = 1e-4  # Of a band's power. It keeps an empty stem from being blown up to fit.
UPDATES = 4

# A second pass scores better once the weak axis shows a source more clearly than the strong one.
# These limits on that are all ratios of powers.
NARROW = 0.1  # The weak axis against the strong one.
# A stem's part of the weak axis against its part of the strong one, for each other source. The more
# of them there are, the more a stem's own errors cover those of following.
CENTRED = 0.12
AUDIBLE = 1e-3  # A stem against all. A fainter one's place counts for less.
HIDDEN = 10.0  # In a bin where the weak axis is this much louder, the strong one lacks its sound.
MOST_HIDDEN = 0.2  # Such bins' share of the weak axis.


def principal_angle(pair: Tensor) -> Tensor:
    """Map (…, 2, time) to the (…) angle of its strong axis, in radians from the first channel."""
    first, second = pair.unbind(-2)
    difference = (first.square() - second.square()).mean(-1)
    return torch.atan2(2 * (first * second).mean(-1), difference) / 2


def rotated(pair: Tensor, angle: Tensor) -> Tensor:
    """Return (…, 2, time) along the direction of each (…) angle, and across it."""
    first, second = pair.unbind(-2)
    cosine = angle.cos()[..., None]
    sine = angle.sin()[..., None]
    return torch.stack([cosine * first + sine * second, cosine * second - sine * first], -2)


def has_faint_channel(chunk: Tensor, axes: Tensor) -> bool:
    """Tell whether a quiet channel of (channel, time) holds sound that the loud ones lack."""
    if axes.shape[1] == 1:
        return False
    power = chunk.square().sum(1)
    own = power - axes[:, 0].square() * (axes[:, 0] @ chunk).square().sum()
    return bool(((power < FAINT * power.max()) & (own > OWN * power)).any())


def is_narrow(axes: Tensor) -> bool:
    """Tell whether (axis, time) is a pair whose second is weak enough to try `follow_stems`."""
    return len(axes) == 2 and bool(axes[1].square().sum() < NARROW * axes[0].square().sum())


def _grouped(spectrum: Tensor) -> Tensor:
    """Map (signal, bin, frame) to (group, signal, frame·GROUP)."""
    padded = nn.functional.pad(spectrum.mT, (0, -spectrum.shape[1] % GROUP))
    return padded.unflatten(2, (-1, GROUP)).permute(2, 0, 1, 3).flatten(2)


def _places(grouped: Tensor) -> Tensor:
    """Fit c, (group, 1, source), to grouped stems that have the weak axis after them."""
    products = grouped @ grouped.mH
    gram = products[:, :-1, :-1]
    cross = products[:, -1:, :-1]
    ridge = RIDGE * products.diagonal(dim1=1, dim2=2).real.sum(1) + 1e-20
    gram = gram + ridge[:, None, None] * torch.eye(gram.shape[1], device=gram.device)
    return torch.linalg.solve(gram, cross, left=False)


def _widths(powers: Tensor, target: Tensor) -> Tensor:
    """Fit v, (group, 1, source), to the stems' and the residual's grouped powers."""
    totals = powers.sum(2)[:, None]
    widths = torch.ones_like(totals)
    for _ in range(UPDATES):  # Multiplicative, as in NMF with the Kullback-Leibler divergence.
        widths = widths * ((target / (widths @ powers)) @ powers.mT) / totals + 1e-8
    return widths


def follow_stems(stems: Tensor, weak: Tensor, stft: Stft) -> Tensor | None:
    """Split the (time,) weak axis into (source, time), given the strong one's (source, time).

    None means that the weak axis needs its own pass, as a source is too wide or off centre.
    """
    spectra = stft(stft.cover(torch.cat([stems, weak[None]])))
    grouped = _grouped(spectra)
    s = grouped[:, :-1]
    x = grouped[:, -1:]
    powers = power_of(s) + 1e-20
    weak_power = power_of(x)
    places = _places(grouped)
    hidden = weak_power * (weak_power > HIDDEN * powers.sum(1, keepdim=True))
    if hidden.sum() > MOST_HIDDEN * weak_power.sum():
        return None
    residual = x - places @ s
    widths = _widths(powers, power_of(residual))
    totals = powers.sum(2)
    aside = ((power_of(places) + widths)[:, 0] * totals).sum(0)
    ahead = totals.sum(0) + AUDIBLE * totals.sum()
    if (aside > CENTRED * (len(stems) - 1) * ahead).any():
        return None
    shares = widths.mT[:, :-1] * powers[:, :-1] / (widths @ powers)
    parts = places.mT[:, :-1] * s[:, :-1] + shares * residual
    parts = parts.unflatten(2, (-1, GROUP)).permute(1, 2, 0, 3).flatten(2)
    given = stft.inverse(parts[..., : spectra.shape[1]].mT, len(weak))
    return torch.cat([given, (weak - given.sum(0))[None]])
