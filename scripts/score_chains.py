"""Score DPSS's sampler on mixtures of validation solos: one sample, and a mean of chains.

All mixtures and chains share one batch. `priorsep test` takes them in turn, and an LSTM then
leaves a GPU nearly idle.
"""

import argparse
import sys
from pathlib import Path
from typing import cast

import torch
from torch import Tensor

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from datamodules import FolderData
from lightning_modules.scoring.methods import learned_baselines
from lightning_modules.scoring.settings import Scoring
from priorsep import Separator, load_model
from priorsep.dsp.preparation import level_of
from priorsep.metrics.separation import si_sdr
from priorsep.models.protocols import Score
from priorsep.report.tables import markdown_table
from priorsep.runtime.precision import tf32
from priorsep.runtime.seeding import seeded
from priorsep.solvers import Langevin

LEVEL_DB = -26  # Of each solo, so that a mixture has the paper's −23.
ETA_A_STEP = 90 / 1500  # The paper's. Its η with fewer steps makes them too large to converge.
BASELINE_SECONDS = Scoring.nmf_seconds  # The baselines are those of a test.


def sample(separator: Separator, mixtures: Tensor, chains: int) -> Tensor:
    """Map (item, time) to (item, chain, source, time)."""
    scale = level_of(mixtures) / separator.solver.mixture_level
    batch = (mixtures / scale).repeat_interleave(chains, 0).to(separator.device)
    with tf32(separator.device, True):
        stems = separator.solver(batch, seeded(separator.device, 0))
    return stems.cpu().unflatten(0, (-1, chains)) * scale[:, None, None]


def main() -> None:
    """Print the mean SI-SDRi in dB of each source, and of both with its standard error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", help="a folder of solos")
    parser.add_argument("models", nargs=2, help="a predictor of each source")
    parser.add_argument("--items", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=2, help="of each item")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--steps", type=int, default=1500)
    parser.add_argument("--eta", type=float, help="default: what keeps the paper's step size")
    arguments = parser.parse_args()
    priors = [cast(Score, load_model(name).freeze()) for name in arguments.models]
    eta = arguments.eta or max(1, ETA_A_STEP * arguments.steps)
    settings = {"steps": arguments.steps, "eta": eta, "level_db": LEVEL_DB + 3}
    separator = Separator(Langevin(priors, clip=None, constraint="gaussian", **settings))
    sources = list(separator.sources)
    rate = separator.solver.sample_rate
    data = FolderData(root=arguments.root, sources=sources, sample_rate=rate, level_db=LEVEL_DB)
    items = data.mixed_solos(
        "validation", sources, round(arguments.seconds * rate), arguments.items
    )
    references = torch.cat([items[index]["sources"] for index in range(len(items))])
    mixtures = references.sum(1)
    draws = sample(separator, mixtures, arguments.chains)
    found = {"one sample": draws[:, 0], f"mean of {arguments.chains} chains": draws.mean(1)}
    baselines = learned_baselines(
        data, separator, ["filter", "nmf"], BASELINE_SECONDS, Scoring.mask_power
    )
    for name, baseline in baselines.items():
        found[name] = torch.stack(list(baseline(mixtures[:, None], rate).values()), 1)[:, :, 0]
    wanted = references[:, :, None]  # With one channel.
    before = si_sdr(mixtures[:, None, None], wanted)
    rows = []
    for name, stems in found.items():
        gains = si_sdr(stems[:, :, None], wanted) - before
        means = dict(zip(sources, gains.mean(0).tolist(), strict=True))
        error = float(gains.mean(1).std()) / len(gains) ** 0.5
        rows.append({"method": name, **means, "both": float(gains.mean()), "error": error})
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
