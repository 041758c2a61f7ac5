"""Vector quantisation whose state is the same on every rank."""

import torch
from torch import Tensor, nn

from priorsep.runtime.distributed import all_sum, from_first_rank
from priorsep.runtime.precision import no_autocast

SEARCH_BLOCK = 1 << 21  # Distances held at once.
DEAD = 0.02  # A code restarts when its use falls below this share of the average.


class Codebook(nn.Module):
    """K codes, learned by gradient or as moving averages of the vectors nearest to them.

    Args:
        size: K.
        dimension: Of a code.
        decay: Of the moving averages; None learns by gradient.

    Attributes:
        codes: (K, dimension).
        counts: (K,) moving average of each code's uses in a step.
        sums: (K, dimension) moving average of the summed vectors.
    """

    counts: Tensor
    sums: Tensor
    initialised: Tensor

    def __init__(self, size: int, dimension: int, decay: float | None) -> None:
        super().__init__()
        self.decay = decay
        self.codes = nn.Parameter(torch.randn(size, dimension), requires_grad=decay is None)
        self.register_buffer("counts", torch.zeros(size))
        self.register_buffer("sums", torch.zeros(size, dimension))
        self.register_buffer("initialised", torch.tensor(False))
        self._checked = False

    @torch.no_grad()
    def nearest(self, vectors: Tensor) -> Tensor:
        """Map (…, dimension) to the (…) indices of the nearest codes, in bounded memory."""
        flat, codes = vectors.float().flatten(0, -2), self.codes
        with no_autocast(flat):
            lengths = codes.square().sum(1)
            parts = flat.split(max(1, SEARCH_BLOCK // len(codes)))
            found = [torch.addmm(lengths, part, codes.T, alpha=-2).min(1).indices for part in parts]
        return torch.cat(found).view(vectors.shape[:-1])

    def forward(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """Return the nearest codes, with a straight-through gradient, and their indices."""
        indices = self.nearest(vectors)
        return vectors + (self.codes[indices] - vectors).detach(), indices

    def _candidates(self, flat: Tensor) -> Tensor:
        """Return K of rank 0's vectors, jittered so that no two are equal."""
        picked = flat[torch.randint(len(flat), (len(self.codes),), device=flat.device)]
        return from_first_rank(picked + (0.01 * flat.std() + 1e-6) * torch.randn_like(picked))

    @torch.no_grad()
    def initialise(self, vectors: Tensor) -> None:
        """On the first call of a run, draw the codes from (…, dimension) encoder outputs."""
        if not self._checked and not self.initialised:
            flat = vectors.flatten(0, -2)
            self.codes.copy_(self._candidates(flat))
            self.counts.fill_(len(flat) / len(self.codes))
            self.sums.copy_(self.codes * self.counts[:, None])
            self.initialised.fill_(True)
        self._checked = True

    @torch.no_grad()
    def update(self, vectors: Tensor, indices: Tensor) -> None:
        """Advance the moving averages by all ranks' vectors, and restart codes out of use."""
        flat, indices, decay = vectors.flatten(0, -2), indices.flatten(), self.decay or 0.99
        uses = torch.zeros_like(self.counts).index_add_(0, indices, flat.new_ones(len(flat)))
        self.counts.lerp_(all_sum(uses), 1 - decay)
        if self.decay is not None:
            self.sums.lerp_(
                all_sum(torch.zeros_like(self.sums).index_add_(0, indices, flat)), 1 - decay
            )
            dead, fresh = self.counts < DEAD * self.counts.mean(), 10 * DEAD * self.counts.mean()
            self.sums.copy_(torch.where(dead[:, None], fresh * self._candidates(flat), self.sums))
            self.counts.copy_(torch.where(dead, fresh, self.counts))
            self.codes.copy_(self.sums / self.counts[:, None])

    def perplexity(self) -> Tensor:
        """Return the effective number of codes in recent use."""
        return torch.special.entr(self.counts / self.counts.sum().clamp(min=1e-9)).sum().exp()
