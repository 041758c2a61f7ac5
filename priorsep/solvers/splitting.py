"""Giving a solver less at a time when its device runs out of memory."""

import functools
import gc
import logging
from collections.abc import Callable

import torch
from torch import Tensor

from priorsep.audio.chunking import overlap_add
from priorsep.runtime.memory import is_out_of_memory
from priorsep.runtime.seeding import Generators
from priorsep.solvers.base import Solver

log = logging.getLogger("priorsep")
SHORTEST_SECONDS = 0.25  # Shorter pieces give the priors too little to go on.


def within_memory(forward: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Let a solver's `forward` fall back on one mixture at a time, then on ever shorter pieces.

    What an iterative solver needs shows in its first step, so a failed try costs little. The
    solver remembers the size that fitted.
    """

    def in_pieces(solver: Solver, mixture: Tensor, generator: Generators) -> Tensor:
        room: int | None = vars(solver).get("_room")
        if room is None or mixture.numel() <= room:
            return forward(solver, mixture, generator)
        size = 2 * room // 3  # The last piece may be half as long again.
        each = generator if isinstance(generator, list) else [generator]
        rows = []
        for index, row in enumerate(mixture.split(1)):
            own = each[index * len(each) // len(mixture)]
            process = functools.partial(forward, solver, generator=own)
            rows.append(torch.cat(list(overlap_add([row], process, size, size // 8)), -1))
        return torch.cat(rows)

    @functools.wraps(forward)
    def fitted(solver: Solver, mixture: Tensor, generator: Generators = None) -> Tensor:
        while True:
            try:
                return in_pieces(solver, mixture, generator)
            except (RuntimeError, MemoryError) as error:
                tried = min(mixture.numel(), vars(solver).get("_room", mixture.numel()))
                room = min(mixture.shape[-1], tried // 2)
                if not is_out_of_memory(error) or room < SHORTEST_SECONDS * solver.sample_rate:
                    raise
            vars(solver)["_room"] = room
            gc.collect()  # The failed try's tensors hang on its traceback.
            log.warning(
                "Warning: %s ran out of memory; separating at most %.3g s at a time. Lower "
                "chunk_seconds for a result that does not depend on the free memory",
                mixture.device,
                room / solver.sample_rate,
            )

    return fitted
