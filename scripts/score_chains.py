"""Score DPSS's sampler on mixtures of validation solos: one sample, and a mean of chains.

The mixtures share a batch. `priorsep test` takes them in turn, and an LSTM then leaves a GPU
nearly idle.
"""

import argparse
import sys
from functools import partial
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
from priorsep.metrics.statistics import mean_of
from priorsep.models.protocols import Score
from priorsep.report.tables import markdown_table
from priorsep.runtime.allocator import keep_freed_memory
from priorsep.runtime.devices import cpu_has_bfloat16
from priorsep.runtime.precision import autocast
from priorsep.runtime.seeding import seeded
from priorsep.runtime.threads import side_by_side
from priorsep.solvers import Langevin

LEVEL_DB = -26  # Of each solo, so that a mixture has the paper's −23.
BASELINE_SECONDS = Scoring.nmf_seconds  # The baselines are those of a test.


def sample(separator: Separator, mixtures: Tensor, chains: int) -> Tensor:
    """Map (item, time) to (item, chain, source, time)."""
    scale = level_of(mixtures) / separator.solver.mixture_level
    device = separator.device
    batch = (mixtures / scale).to(device)
    generators = [seeded(device, chain) for chain in range(chains)]
    with autocast(device, "bf16-mixed" if batch.is_cpu and cpu_has_bfloat16() else "tf32"):
        draws = side_by_side(partial(separator.solver, batch), generators, device)
    return torch.stack(draws, 1).cpu() * scale[:, None, None]


def main() -> None:
    """Print the mean SI-SDRi in dB of each source, and of both with its 95% interval."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", help="a folder of solos")
    parser.add_argument("models", nargs=2, help="a predictor of each source")
    parser.add_argument("--items", type=int, default=24)
    parser.add_argument("--seconds", type=float, default=1, help="of each item")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--steps", type=int, default=750, help="the paper takes 1500")
    parser.add_argument("--eta", type=float, default=90, help="lower it with fewer steps")
    arguments = parser.parse_args()
    keep_freed_memory()
    priors = [cast(Score, load_model(name).freeze()) for name in arguments.models]
    settings = {"steps": arguments.steps, "eta": arguments.eta, "level_db": LEVEL_DB + 3}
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
    mean = f"mean of {arguments.chains} chains"
    found = {"one sample": draws[:, 0], mean: draws.mean(1)}
    baselines = learned_baselines(
        data, separator, ["filter", "nmf"], BASELINE_SECONDS, Scoring.mask_power
    )
    for name, baseline in baselines.items():
        found[name] = torch.stack(list(baseline(mixtures[:, None], rate).values()), 1)[:, :, 0]
    wanted = references[:, :, None]  # With one channel.
    before = si_sdr(mixtures[:, None, None], wanted)
    gains = {name: si_sdr(stems[:, :, None], wanted) - before for name, stems in found.items()}
    gains |= {f"lead over {name}": gains[mean] - gains[name] for name in baselines}
    rows = []
    for name, scores in {"mixture's SI-SDR": before, **gains}.items():
        means = dict(zip(sources, scores.mean(0).tolist(), strict=True))
        both = mean_of(scores.mean(1)[None].numpy())
        ends = dict(zip(["from", "to"], both.interval or [], strict=False))
        rows.append({"method": name, **means, "both": both.mean, **ends})
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
