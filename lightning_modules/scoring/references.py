"""Other references than an item's own stems, and which references are too quiet to score."""

from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor

from priorsep.metrics.blocks import Block
from priorsep.solvers.latent_bayes import _CODEC_CEILING


def against_the_rest(blocks: Iterable[Block], source: int) -> Iterator[Block]:
    """Reduce all stems to two: the one with index `source`, and the sum of the others."""

    def pair(stems: Tensor) -> Tensor:
        rest = torch.cat([stems[:source], stems[source + 1 :]]).sum(0)
        return torch.stack([stems[source], rest])

    for block in blocks:
        methods = {method: pair(stems) for method, stems in block.methods.items()}
        yield Block(pair(block.references), block.mixture, methods)


def against_decoded(blocks: Iterable[Block]) -> Iterator[Block]:
    """Take the references as the codec decodes them, and say so in the other methods' names."""
    for block in blocks:
        methods = dict(block.methods)
        decoded = methods.pop(_CODEC_CEILING)
        named = {f"{name}, against decoded references": stems for name, stems in methods.items()}
        yield Block(decoded, block.mixture, named)


def quiet_sources(blocks: Iterable[Block], sources: Sequence[str], most: float) -> list[str]:
    """Return the sources whose reference's squared samples add up to `most` or less."""
    energies = torch.stack([block.references.double().square().sum((1, 2)) for block in blocks])
    return [name for name, energy in zip(sources, energies.sum(0), strict=True) if energy <= most]
