"""An item and its estimates as a stream of blocks, which takes the same memory at any length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import torch
from torch import Tensor

from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft, power_of

BLOCK = 1 << 16  # Samples.
IDEAL_MASK = "ideal ratio mask (oracle)"


@dataclass(frozen=True)
class Block:
    """The same stretch of all of an item's signals.

    Attributes:
        references: (source, channel, time).
        mixture: (channel, time).
        methods: (source, channel, time) estimates by method. The first is the one under test.
        draws: (sample, source, channel, time) posterior samples of the tested method.
    """

    references: Tensor
    mixture: Tensor
    methods: dict[str, Tensor]
    draws: Tensor | None = None


def joined(blocks: Sequence[Block]) -> Block:
    """Return consecutive blocks as one."""
    first = blocks[0]
    draws = [block.draws for block in blocks if block.draws is not None]
    return Block(
        torch.cat([block.references for block in blocks], -1),
        torch.cat([block.mixture for block in blocks], -1),
        {name: torch.cat([b.methods[name] for b in blocks], -1) for name in first.methods},
        torch.cat(draws, -1) if draws else None,
    )


def block_size(stft: Stft) -> int:
    """Return the size of blocks that `with_ideal_mask` can take, for a window of a power of two."""
    return max(BLOCK, stft.window)


def evenly(pieces: Iterable[Tensor], size: int) -> Iterator[Tensor]:
    """Regroup (…, time) pieces into blocks of `size` samples. The last may be shorter."""
    held: list[Tensor] = []
    for piece in pieces:
        held.append(piece)
        if sum(part.shape[-1] for part in held) >= size:
            *blocks, rest = (torch.cat(held, -1) if len(held) > 1 else piece).split(size, -1)
            yield from blocks
            held = [rest]
            if rest.shape[-1] == size:
                yield held.pop()
    if any(part.shape[-1] for part in held):
        yield torch.cat(held, -1)


def with_draws(blocks: Iterable[Block]) -> Iterator[Block]:
    """Where the tested method gave (sample, source, channel, time), score one draw and the mean."""
    for block in blocks:
        (name, draws), *others = block.methods.items()
        if draws.ndim == block.references.ndim:
            yield block
            continue
        methods = {f"{name}, one draw": draws[0]}
        if len(draws) > 1:
            methods[f"{name}, mean of {len(draws)} draws"] = draws.mean(0)
        yield replace(block, methods=methods | dict(others), draws=draws)


def with_mixture(blocks: Iterable[Block]) -> Iterator[Block]:
    """Add the baseline that gives each source an equal share of the mixture, as the second."""
    for block in blocks:
        share = (block.mixture / len(block.references)).expand_as(block.references)
        tested, *others = block.methods.items()
        yield replace(block, methods=dict([tested, ("mixture", share), *others]))


def with_ideal_mask(blocks: Iterable[Block], stft: Stft, power: float = 1.0) -> Iterator[Block]:
    """Add what `IdealRatioMask` gives for the whole item. Blocks have `block_size` samples."""

    def signals(block: Block) -> Tensor:
        return torch.cat([block.mixture[None], block.references]).float()

    before: list[Tensor] = []
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        own = signals(block)
        after = [] if following is None else [signals(following)[..., : stft.window]]
        context = torch.cat([*before, own, *after], -1)
        weights = power_of(stft(context[1:].transpose(0, 1))) ** (power / 2)
        stems = apply_masks(context[0], weights, stft).transpose(0, 1)
        start = stft.window if before else 0
        masked = stems[..., start : start + own.shape[-1]]
        yield replace(block, methods=block.methods | {IDEAL_MASK: masked})
        before = [own[..., -stft.window :]]
