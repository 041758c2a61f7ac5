"""Vector quantisation whose state is the same on every rank."""

import torch
from torch import Tensor, nn

from priorsep.runtime.distributed import all_sum, from_first_rank
from priorsep.runtime.precision import no_autocast

SEARCH_BLOCK = 1 << 21  # Distances held at once.
LEAST_USE = 1.0  # Vectors a step, on the moving average. A code with fewer restarts.


class Codebook(nn.Module):
    """K codes, learned by gradient or as moving averages of the vectors nearest to them.

    With moving averages, a code that is used less than once a step restarts at one of the step's
    vectors, at every step until it is used more (Dhariwal et al., 2020). All codes begin on that
    threshold, so the codebook follows the encoder from the first step, when it moves most quickly.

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
        flat = vectors.float().flatten(0, -2)
        codes = self.codes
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
        spread = flat.std(0, correction=0)
        return from_first_rank(picked + (0.01 * spread + 1e-6) * torch.randn_like(picked))

    @torch.no_grad()
    def initialise(self, vectors: Tensor) -> None:
        """On the first call of a run, draw the codes from (…, dimension) encoder outputs."""
        if not self._checked and not self.initialised:
            self.codes.copy_(self._candidates(vectors.flatten(0, -2)))
            self.counts.fill_(LEAST_USE)
            self.sums.copy_(self.codes * self.counts[:, None])
            self.initialised.fill_(True)
        self._checked = True

    @torch.no_grad()
    def update(self, vectors: Tensor, indices: Tensor) -> None:
        """Advance the moving averages by all ranks' vectors, and restart codes out of use."""
        flat = vectors.flatten(0, -2)
        indices = indices.flatten()
        decay = self.decay or 0.99
        uses = torch.zeros_like(self.counts).index_add_(0, indices, flat.new_ones(len(flat)))
        self.counts.lerp_(all_sum(uses), 1 - decay)
        if self.decay is not None:
            self.sums.lerp_(
                all_sum(torch.zeros_like(self.sums).index_add_(0, indices, flat)), 1 - decay
            )
            counts = self.counts[:, None]
            means = self.sums / counts.clamp(min=LEAST_USE)
            self.codes.copy_(torch.where(counts < LEAST_USE, self._candidates(flat), means))
            self.sums.copy_(self.codes * counts)

    def perplexity(self) -> Tensor:
        """Return the effective number of codes in recent use."""
        return torch.special.entr(self.counts / self.counts.sum().clamp(min=1e-9)).sum().exp()
