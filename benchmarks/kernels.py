#!/usr/bin/env python3
"""Time each kernel alone: its network with the switch on and off, in CPU seconds on one thread."""

import argparse
import statistics
import time
from collections.abc import Callable

import torch
from torch import Tensor, nn

from priorsep.kernels.swap import swap_in
from priorsep.kernels.switch import plain_pytorch
from priorsep.networks.bands import Block
from priorsep.networks.decoder import Decoder
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.transformer import CausalTransformer
from priorsep.networks.wavenet import WaveNet
from priorsep.report.tables import markdown_table

Work = Callable[[], object]


def with_gradient(network: nn.Module, shape: tuple[int, ...], *others: Tensor) -> Work:
    """Return a pass forward and back, to the input and to any weights that are not frozen."""
    swap_in(network)
    x = torch.randn(shape, requires_grad=True)

    def work() -> None:
        y = network(x, *others)
        (y[0] if isinstance(y, tuple) else y).square().sum().backward()

    return work


def wavenet() -> Work:
    """Training a coupling of the thesis's flow: four groups, one crop of 2,048 steps."""
    network = WaveNet(2, 4, width=32, dilations=[2**n for n in range(10)], groups=4)
    return with_gradient(network, (1, 4, 2, 2048))


def short_wavenet() -> Work:
    """Training a late coupling of flow/small: one group, four crops of 32 steps."""
    return with_gradient(WaveNet(2, 4, width=16, dilations=[1, 3]), (4, 1, 2, 32))


def frozen_wavenet() -> Work:
    """A frozen coupling of the paper's InstGlow, on 10 s."""
    network = WaveNet(512, 1024, width=128, dilations=[1] * 4, kernel=5).requires_grad_(False)
    work = with_gradient(network, (1, 1, 512, 431))
    network.fold()
    return work


def frozen_band_block() -> Work:
    """A block of `band`, as it separates a chunk of 12 s."""
    block = Block(width=96, dilation=4, bands=34)
    swap_in(block)
    x = torch.randn(1, 376, 34, 96)
    return torch.no_grad()(lambda: block(x))


def frozen_mlp() -> Work:
    """A frozen coupling of DDS-3, on 3,840 entries."""
    network = GroupedMlp(1, [256, 1024, 1024, 512], nn.LeakyReLU()).requires_grad_(False)
    return with_gradient(network, (1, 1, 256, 3840))


def decoding() -> Work:
    """64 tokens of 64 sequences, through two layers of the paper's Transformer."""
    network = CausalTransformer(2048, 64, layers=2, width=1024, attention=256, heads=1, hidden=1024)
    swap_in(network)

    def work() -> None:
        decoder = Decoder(network, batch=64, length=63)
        for _ in range(63):
            decoder.push(decoder.log_probs.argmax(1))

    return work


CASES = (
    wavenet,
    short_wavenet,
    frozen_wavenet,
    frozen_band_block,
    frozen_mlp,
    decoding,
)


def seconds(work: Work) -> float:
    """Return the CPU time of one call."""
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> None:
    """Print the medians of turns, after one that warms up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--only", action="append", choices=[case.__name__ for case in CASES])
    arguments = parser.parse_args()
    rows = []
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cases = [case for case in CASES if not arguments.only or case.__name__ in arguments.only]
    for case in cases:
        work = case()
        fast = []
        plain = []
        for _ in range(arguments.turns + 1):
            fast.append(seconds(work))
            with plain_pytorch():
                plain.append(seconds(work))
        on = statistics.median(fast[1:])
        off = statistics.median(plain[1:])
        times = {"on, s": f"{on:.3g}", "off, s": f"{off:.3g}", "ratio": f"{off / on:.2f}"}
        rows.append({"kernel": case.__name__, "work": case.__doc__} | times)
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
