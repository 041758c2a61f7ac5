"""A prior, a solver and a corpus that priorsep does not ship."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from datamodules import SCANNERS
from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, Item, Stream, existing_root, stable_split
from lightning_modules.density import DensityModule
from lightning_modules.training import Terms
from priorsep.data import Batch
from priorsep.models.base import NoisyDensity
from priorsep.models.protocols import Score
from priorsep.solvers import SOLVERS, Solver
from priorsep.solvers.base import as_submodules, check_models, expected_level


@dataclass(frozen=True)
class EchoSettings:
    lag: int = 1


class EchoPrior(NoisyDensity):
    """Each sample is normal around a learned multiple of the one `lag` before it."""

    family = "echo"
    settings_type = EchoSettings
    settings: EchoSettings
    hop = 1
    noise_range = (0.01, 0.01)

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: EchoSettings) -> None:
        super().__init__(sources, sample_rate, settings)
        self.echo = torch.nn.Parameter(torch.zeros(len(sources), 1))

    def log_prob(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        mean = self.echo * waveform.roll(self.settings.lag, -1)
        return torch.distributions.Normal(mean, 1.0).log_prob(waveform).sum(-1)


class EchoModule(DensityModule[EchoPrior]):
    model_type = EchoPrior

    def __init__(self, network: EchoSettings = EchoSettings(), **kwargs) -> None:
        super().__init__(network, **kwargs)

    def losses(self, batch: Batch) -> Terms:
        solos = batch["sources"]
        return {"loss": -self.model.log_prob(solos, solos.new_zeros(len(solos))).mean(1)}


class Ascent(Solver):
    """Climbs the priors' densities while the sources keep adding up to the mixture."""

    def __init__(self, priors: Sequence[Score], steps: int = 50) -> None:
        sample_rate = check_models("ascent", priors, Score)
        sources = [name for prior in priors for name in prior.sources]
        super().__init__(sources, sample_rate, expected_level(priors))
        self.priors = as_submodules(priors)
        self.steps = steps

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        x = mixture[:, None].repeat(1, len(self.sources), 1) / len(self.sources)
        level = mixture.new_zeros(len(mixture))
        for _ in range(self.steps):
            parts = zip(self.priors, x.split([len(p.sources) for p in self.priors], 1), strict=True)
            score = torch.cat([prior.score(part, level) for prior, part in parts], 1)
            x = x + 0.2 * (score - score.mean(1, keepdim=True))
        return x


ADVICE = "<source>-<take>.wav"


def scan_takes(root: str | None) -> Catalog:
    catalog = Catalog(existing_root(root, ADVICE), "Takes", ADVICE)
    for path in sorted(catalog.root.glob("*-*.wav")):
        source, take = path.stem.split("-")
        catalog.items.append(Item(path.stem, stable_split(take), {source: (Stream(path),)}))
    return catalog.checked()


class TakesData(CorpusData):
    def scan(self) -> Catalog:
        return scan_takes(self.root)


SOLVERS["ascent"] = Ascent
SCANNERS["takes"] = scan_takes
