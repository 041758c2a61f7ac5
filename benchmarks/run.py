#!/usr/bin/env python3
"""Time each hot loop beside its plain baseline, after checking that the two agree.

It uses a GPU if there is one. Run it on an idle machine.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from loops import LOOPS, Loop
from torch.utils.flop_counter import FlopCounterMode

from priorsep.files import write_json
from priorsep.report.tables import markdown_table
from priorsep.runtime.devices import choose_device, has_fast_bfloat16
from priorsep.runtime.precision import tf32

Work = Callable[[], object]
TURN_SECONDS = 0.4


def seconds(work: Work, device: torch.device, dtype: torch.dtype) -> float:
    """Time one call."""
    with torch.autocast(device.type, torch.bfloat16, enabled=dtype == torch.bfloat16):
        began = time.perf_counter()
        work()
        if device.type == "cuda":
            torch.cuda.synchronize()
        return time.perf_counter() - began


def turn(work: Work, device: torch.device, dtype: torch.dtype) -> float:
    """Return the median time of as many calls in a row as fill TURN_SECONDS.

    One short call would mostly measure the system tidying up after the other side's turn.
    """
    times: list[float] = []
    while sum(times) < TURN_SECONDS:
        times.append(seconds(work, device, dtype))
    return statistics.median(times)


def peak_flops(device: torch.device, dtype: torch.dtype) -> float:
    """Return the FLOP/s of a large matrix product."""
    size = 2048 if device.type == "cpu" else 8192
    a = torch.randn(size, size, device=device, dtype=dtype)
    return 2 * size**3 / min(seconds(lambda: a @ a, device, dtype) for _ in range(4))


def count_flops(work: Work) -> int:
    """Count the operations in the matrix products of one call."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # The counter does not see the threads of `side_by_side`.
    with FlopCounterMode(display=False) as counter:
        work()
    torch.set_num_threads(threads)
    return counter.get_total_flops()


def allocated_megabytes(work: Work) -> float:
    """Add up all that one call allocates, which bounds its peak from above."""
    with torch.profiler.profile(profile_memory=True) as profile:
        work()
    events = profile.events() or []
    return sum(max(0, e.self_cpu_memory_usage, e.self_device_memory_usage) for e in events) / 1e6


def race(loop: Loop, device: torch.device, dtype: torch.dtype, budget: float) -> dict[str, float]:
    """Time the two in turn, for at least two rounds, and take medians."""
    ours: list[float] = []
    baseline: list[float] = []
    while len(ours) < 2 or sum(ours) + sum(baseline) < budget:
        ours.append(turn(loop.ours, device, dtype))
        baseline.append(turn(loop.baseline, device, torch.float32))
    fast = statistics.median(ours)
    slow = statistics.median(baseline)
    return {"ours_s": fast, "baseline_s": slow, "ratio": slow / fast}


def measure(name: str, device: torch.device, arguments: argparse.Namespace) -> dict[str, Any]:
    """Return one loop's row. The baseline is in float32 throughout."""
    torch.manual_seed(0)
    loop = LOOPS[name](device, arguments.tiny)
    with tf32(device, False):
        loop.check()
    row: dict[str, Any] = {"name": name} | race(loop, device, torch.float32, arguments.seconds)
    flops = count_flops(loop.ours) if loop.networks else 0
    if flops:
        row["peak_share"] = flops / row["ours_s"] / peak_flops(device, torch.float32)
    if name == "latent_step":
        row["allocated_mb"] = allocated_megabytes(loop.ours)

    def again(dtype: torch.dtype) -> float:
        """Time ours alone. The first call warms up."""
        times = [turn(loop.ours, device, dtype) for _ in range(3 if row["ours_s"] > 1 else 8)]
        return statistics.median(times[1:])

    if has_fast_bfloat16(device) and name != "loader" and not arguments.float32:
        half = again(torch.bfloat16)
        row |= {"bf16_s": half, "bf16_ratio": row["baseline_s"] / half}
        if flops:
            row["bf16_peak_share"] = flops / half / peak_flops(device, torch.bfloat16)
    if arguments.compile and loop.networks:
        for network in loop.networks:
            network.compile()
        row["compile_s"] = seconds(loop.ours, device, torch.float32)
        row["compiled_s"] = again(torch.float32)
    return row


def main() -> None:
    """Print a row as each loop ends, and then the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", type=Path, help="write the rows to this file")
    parser.add_argument("--only", action="append", choices=LOOPS, help="repeat for several")
    parser.add_argument("--seconds", type=float, default=10, help="least time for each loop")
    parser.add_argument("--float32", action="store_true", help="do not also time bfloat16")
    parser.add_argument("--compile", action="store_true", help="also try torch.compile")
    parser.add_argument("--tiny", action="store_true", help="only see that the loops run")
    parser.add_argument("--device", help="default: a GPU if there is one")
    arguments = parser.parse_args()
    device = choose_device(arguments.device)
    rows = []
    torch.set_flush_denormal(True)
    for name in arguments.only or LOOPS:
        with tf32(device, True):
            rows.append(measure(name, device, arguments))
        print(f"{name}: {rows[-1]['ratio']:.2f} times as fast", flush=True)
    cells = [{k: v if k == "name" else f"{v:.4g}" for k, v in row.items()} for row in rows]
    print(markdown_table(cells), end="")
    if arguments.json:
        write_json(arguments.json, rows)


if __name__ == "__main__":
    main()
