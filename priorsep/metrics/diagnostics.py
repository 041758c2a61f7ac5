"""Does a prior know its own source? The probes of Frank (2020), and the denoising gap.

Each function returns rows of `table`, `prior`, `prior_noise`, `input` and `value`.
Likelihoods are in nats for each audio sample.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.chunking import whole_hops
from priorsep.errors import UserError
from priorsep.metrics.separation import Row, sdr
from priorsep.models.protocols import Density, Score
from priorsep.runtime.seeding import noise_like

PROBE_NOISE = (0.0, 0.001, 0.01, 0.05, 0.1, 0.3)
DENOISING_DB = (0, -10, -20, -30)  # Noise against the source's RMS.


def _row(table: str, prior: str, prior_noise: float, probe: str, value: Tensor | float) -> Row:
    keys = {"table": table, "prior": prior, "prior_noise": float(f"{prior_noise:.3g}")}
    return keys | {"input": probe, "value": float(value)}


def _likelihoods(
    prior: Density, log_determinant: bool, table: str, name: str, probe: Tensor, level: float
) -> list[Row]:
    """Show the (time,) probe to each of the prior's sources."""
    x = whole_hops(probe, prior.hop).expand(1, len(prior.sources), -1)
    if log_determinant:
        values = prior.log_prob(x, x.new_full((1,), level))[0] / x.shape[-1]
        return [_row(table, s, level, name, v) for s, v in zip(prior.sources, values, strict=True)]
    if not hasattr(prior, "log_prob_terms"):
        raise UserError("log_determinant: false is for flow priors alone; set it to true")
    terms = torch.cat(prior.log_prob_terms(x, x.new_full((1,), level))) / x.shape[-1]
    return [
        _row(table, source, level, name, latent) | {"with_log_determinant": latent + log_det}
        for source, (latent, log_det) in zip(prior.sources, terms.T.tolist(), strict=True)
    ]


@torch.no_grad()
def likelihood_rows(
    prior: Density,
    solos: dict[str, Tensor],
    noise_levels: Sequence[float] = (),
    log_determinant: bool = True,
) -> list[Row]:
    """Probe the prior with (time,) solos by name.

    `cross_likelihood` is each clean solo under each prior, and `noisy_cross_likelihood` the same
    with the prior's own noise. `added_noise` is the prior's own source with other amounts.
    `constant` and `pure_noise` use only the solos' length. A prior that is conditioned on the
    noise is asked at the `noise_levels` within its range, or else at three across it.

    Without `log_determinant`, a flow's `value` is log p(f(x)) alone, and the whole
    log-likelihood is in `with_log_determinant`.
    """
    probed = partial(_likelihoods, prior, log_determinant)
    low, high = prior.noise_range
    levels = [level for level in noise_levels if low <= level <= high]
    if not levels:
        levels = [low] if low == high else np.geomspace(low, high, 3).tolist()
    like = next(iter(solos.values()))
    rows = []
    for level in levels:
        for name, solo in solos.items():
            noise = noise_like(solo)
            rows += probed("cross_likelihood", name, solo, level)
            if level:
                noisy = solo + level * noise
                rows += probed("noisy_cross_likelihood", name, noisy, level)
            for amount in PROBE_NOISE if name in prior.sources else ():
                found = probed("added_noise", f"{amount:g}", solo + amount * noise, level)
                rows += [row for row in found if row["prior"] == name]
        for value in (0, 1):
            rows += probed("constant", str(value), torch.full_like(like, value), level)
        for amount in PROBE_NOISE[1:]:
            rows += probed("pure_noise", f"{amount:g}", amount * noise_like(like), level)
    return rows


@torch.no_grad()
def denoising_rows(priors: Sequence[Score], solos: dict[str, Tensor]) -> list[Row]:
    """Denoise each solo by x̃ + σ²·score with each prior.

    `denoising_snr` is the result's SNR in dB. `denoising_gap` is the source's own prior's lead
    over the best other one: under 1 dB the priors will not separate, and at 5 dB they will.
    Levels that not all of the priors were trained on are left out.
    """
    low = max(p.noise_range[0] for p in priors)
    high = min(p.noise_range[1] for p in priors)
    levels = {name: float(p.level[i]) for p in priors for i, name in enumerate(p.sources)}
    rows = []
    for name in [name for name in solos if name in levels]:
        wanted = [levels[name] * 10 ** (decibels / 20) for decibels in DENOISING_DB]
        for level in [low] if low == high > 0 else [s for s in wanted if low <= s <= high]:
            noisy = solos[name] + level * noise_like(solos[name])
            snrs: dict[str, float] = {}
            for prior in priors:
                x = whole_hops(noisy, prior.hop).expand(1, len(prior.sources), -1)
                denoised = (x + level**2 * prior.score(x, x.new_full((1,), level)))[0]
                clean = whole_hops(solos[name], prior.hop).expand_as(denoised)
                values = sdr(denoised[:, None], clean[:, None]).tolist()
                snrs |= dict(zip(prior.sources, values, strict=True))
            probe = f"{20 * np.log10(level / levels[name]):z.0f} dB"
            rows += [_row("denoising_snr", s, 0, f"{name} {probe}", v) for s, v in snrs.items()]
            if others := [value for source, value in snrs.items() if source != name]:
                rows.append(_row("denoising_gap", name, 0, probe, snrs[name] - max(others)))
    return rows
