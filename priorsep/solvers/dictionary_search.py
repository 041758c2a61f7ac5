"""Decomposing a spectrogram as S ≈ W H into note activations (Marták et al., 2022).

The four methods minimise ‖S − W(z) H‖ − λ Σₖ aₖ log N(zₖ; 0, I), where aₖ is entry k's share of all
activation, and differ only in where W comes from.
"""

import gc
import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import torch
from torch import Tensor

from priorsep.errors import DivergenceError, UserError, check_range
from priorsep.models.base import SourceModel
from priorsep.models.protocols import Dictionary
from priorsep.networks.flow_layers import normal_log_prob
from priorsep.runtime.memory import how_many_fit, is_out_of_memory
from priorsep.runtime.precision import no_autocast
from priorsep.runtime.progress import track

log = logging.getLogger("priorsep")
COPIES = 8  # Of a fitted tensor: itself, its gradient, Adam's two, the best so far and temporaries.


@dataclass(frozen=True)
class Search:
    """Settings of a decomposition. The defaults are the paper's, but for the chunks.

    Args:
        steps: Most updates of W and of H.
        components: N, the entries for each note in DDS-2 and DDS-3.
        lr: Adam's step on H in the DDS methods.
        latent_lr: Its step on the latents. At the paper's value the entries of silent notes bend
            to fit the sounding ones before H has settled; a fifth of it is far more precise.
        nmf_lr: Adam's step in NMF.
        likelihood_weight: Of the entries' NLL for each latent. Default: 1e-4, for DDS-1 1e-7.
        halve_after: Halve the steps after this many iterations above the best cost.
        stop_after: Stop after this many iterations without a better cost.
        chunk_frames: Frames decomposed together, which bounds the memory. Fewer are taken if the
            device has no room for them.
        whole: In DDS-2 and DDS-3, ignore `chunk_frames` and share one dictionary among all frames,
            as the paper does. In the other methods no frames share anything that is fitted.
        per_frame: Multiply `likelihood_weight` by the number of frames, as the authors' program
            does. Chunks keep the whole item's balance between the cost's two terms.
        relu: H passes through a ReLU, as in the authors' program, so an activation that falls
            below zero has no gradient and stays dead. Otherwise it is set to zero, and can return.
    """

    steps: int = 1000
    components: int = 64
    lr: float = 5e-3
    latent_lr: float = 5e-3
    nmf_lr: float = 1e-2
    likelihood_weight: float | None = None
    halve_after: int = 10
    stop_after: int = 100
    chunk_frames: int = 1000
    whole: bool = False
    per_frame: bool = False
    relu: bool = False

    def __post_init__(self) -> None:
        check_range(1, 10**7, steps=self.steps, components=self.components)
        check_range(1, 10**7, chunk_frames=self.chunk_frames, halve_after=self.halve_after)
        check_range(1, 10**7, stop_after=self.stop_after)
        check_range(0, 10**7, likelihood_weight=self.likelihood_weight)
        check_range(1e-12, 10, lr=self.lr, latent_lr=self.latent_lr, nmf_lr=self.nmf_lr)


class Decomposition(NamedTuple):
    """`activations` (note, frame), each weighted by its entry's norm; and, for the notes that
    were asked for, their `parts` (chosen, bin, frame) of the `total` (bin, frame).
    """

    activations: Tensor
    parts: Tensor
    total: Tensor


class Decomposer:
    """Minimises ‖S − Ŝ‖ plus the weighted NLL of the entries, alternating between Z and H.

    References:
        Marták et al. (2022), https://github.com/CPJKU/DDS
    """

    likelihood_weight = 0.0
    shares_entries = False
    lr: float

    def __init__(self, settings: Search) -> None:
        self.settings = settings
        self._item_frames: int | None = None
        self._room: int | None = None

    def start(
        self, spectrogram: Tensor, generator: torch.Generator | None
    ) -> tuple[Tensor | None, Tensor]:
        """Return the first latents, if the method has any, and the first H."""
        raise NotImplementedError

    def dictionary(self, latents: Tensor | None) -> Tensor:
        """Return W."""
        raise NotImplementedError

    def mix(self, w: Tensor, h: Tensor) -> Tensor:
        """Return Ŝ, (bin, frame)."""
        raise NotImplementedError

    def finish(self, w: Tensor, h: Tensor, chosen: list[int]) -> tuple[Tensor, Tensor]:
        """Return the activations and the chosen notes' parts."""
        raise NotImplementedError

    def shares(self, h: Tensor) -> Tensor:
        """Return each entry's summed activation, (note, entry)."""
        return h.sum(2)

    def _frame_bytes(self, spectrogram: Tensor) -> int:
        """Return about how much memory each frame of a chunk adds to the search."""
        return 0

    def cost(self, spectrogram: Tensor, latents: Tensor | None, w: Tensor, h: Tensor) -> Tensor:
        """Return the objective, a scalar."""
        h = h.relu() if self.settings.relu else h
        with no_autocast(h):
            cost = (spectrogram - self.mix(w, h)).norm()
        if latents is None:
            return cost
        nll = -normal_log_prob(latents).mean(1)
        shares = self.shares(h)
        weight = self.likelihood_weight
        if self.settings.per_frame:
            # The error's norm grows with the root of a chunk's frames, so the weight does too.
            frames = spectrogram.shape[1]
            weight *= math.sqrt(frames * (self._item_frames or frames))
        return cost + weight * (nll * shares).sum() / shares.sum().clamp(min=1e-12)

    def iterate(
        self, spectrogram: Tensor, generator: torch.Generator | None
    ) -> Iterator[tuple[Tensor, Tensor] | None]:
        """Yield once an iteration: W and H if they are the best so far. Needs gradients."""
        latents, h = self.start(spectrogram, generator)
        rates = ((latents, self.settings.latent_lr), (h, self.lr))
        optimizers = [
            torch.optim.Adam([x.requires_grad_()], lr, fused=x.is_cpu or None)
            for x, lr in rates
            if x is not None
        ]
        w = self.dictionary(latents)
        best = math.inf
        stale = 0
        while stale < self.settings.stop_after:
            if latents is not None:
                cost = self.cost(spectrogram, latents, w, h.detach())
                latents.grad = torch.autograd.grad(cost, latents)[0].contiguous()
                optimizers[0].step()
                # This one decoding serves H's update now and the latents' update next time.
                w = self.dictionary(latents)
            cost = self.cost(
                spectrogram, None if latents is None else latents.detach(), w.detach(), h
            )
            best, stale = (cost.item(), 0) if cost.item() < best else (best, stale + 1)
            yield None if stale else (w.detach(), h.detach().relu())
            if stale and stale % self.settings.halve_after == 0:
                for optimizer in optimizers:
                    optimizer.param_groups[0]["lr"] /= 2
            h.grad = torch.autograd.grad(cost, h)[0].contiguous()
            optimizers[-1].step()
            if not self.settings.relu:
                h.detach().clamp_(min=0)

    def _fit(self, spectrogram: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        steps = self.settings.steps
        result = None
        iterates = itertools.islice(self.iterate(spectrogram, generator), steps)
        for better in track(iterates, type(self).__name__, steps):
            result = better or result
        if result is None:
            raise DivergenceError("the decomposition's cost is not finite; check the model")
        return result

    def _in_chunks(
        self, spectrogram: Tensor, size: int, chosen: list[int], generator: torch.Generator | None
    ) -> Decomposition:
        pieces = []
        for chunk in spectrogram.tensor_split(math.ceil(spectrogram.shape[1] / size), 1):
            with torch.inference_mode(False), torch.enable_grad():
                w, h = self._fit(chunk.clone(), generator)
            with no_autocast(h):
                pieces.append((*self.finish(w, h, chosen), self.mix(w, h)))
        return Decomposition(*(torch.cat(parts, -1) for parts in zip(*pieces, strict=True)))

    def _lower_room(self, room: int, device: torch.device) -> int:
        self._room = room
        log.warning(
            "Warning: %s has memory for a search of only %d frames at a time. For a result that "
            "does not depend on the free memory, lower chunk_frames to that and switch off whole",
            device,
            room,
        )
        return room

    def __call__(
        self,
        spectrogram: Tensor,
        chosen: list[int] | None = None,
        generator: torch.Generator | None = None,
    ) -> Decomposition:
        """Decompose (bin, frame) in chunks. `chosen` are the indices of notes to get parts of."""
        frames = self._item_frames = spectrogram.shape[1]
        whole = self.settings.whole and self.shares_entries
        size = min(frames, frames if whole else self.settings.chunk_frames, self._room or frames)
        device = spectrogram.device
        if (room := how_many_fit(size, self._frame_bytes(spectrogram), device)) < size:
            size = self._lower_room(room, device)
        while True:
            try:
                return self._in_chunks(spectrogram, size, chosen or [], generator)
            except (RuntimeError, MemoryError) as error:
                if size == 1 or not is_out_of_memory(error):
                    raise
            gc.collect()  # The failed try's tensors hang on its traceback.
            size = self._lower_room(size // 2, device)


class OvercompleteNmf(Decomposer):
    """The baseline: W is every training frame, (bin, M), with (M,) note indices `labels`."""

    def __init__(self, frames: Tensor, labels: Tensor, notes: int, settings: Search) -> None:
        super().__init__(settings)
        self.frames = frames
        self.labels = labels
        self.notes = notes
        self.lr = settings.nmf_lr

    def start(self, spectrogram: Tensor, generator: torch.Generator | None) -> tuple[None, Tensor]:
        return None, spectrogram.new_full(
            (len(self.labels), spectrogram.shape[1]), 1 / len(self.labels)
        )

    def dictionary(self, latents: Tensor | None) -> Tensor:
        return self.frames

    def _frame_bytes(self, spectrogram: Tensor) -> int:
        return COPIES * (len(self.labels) + len(spectrogram)) * spectrogram.element_size()

    def mix(self, w: Tensor, h: Tensor) -> Tensor:
        return w @ h

    def finish(self, w: Tensor, h: Tensor, chosen: list[int]) -> tuple[Tensor, Tensor]:
        # By each column's own label: notes have different numbers of frames.
        activations = h.new_zeros(self.notes, h.shape[1])
        activations.index_add_(0, self.labels, h * w.norm(dim=0)[:, None])
        parts = h.new_empty(len(chosen), len(w), h.shape[1])
        for part, note in zip(parts, chosen, strict=True):
            part.copy_(w[:, self.labels == note] @ h[self.labels == note])
        return activations, parts


class SharedDds(Decomposer):
    """DDS-2 with a RealNVP for each note, DDS-3 with the conditional Glow.

    W is (note, bin, N), shared by all frames, and H is (note, N, frame).
    """

    default_weight = 1e-4
    shares_entries = True

    def __init__(self, model: Dictionary, settings: Search) -> None:
        super().__init__(settings)
        self.model = model
        self.lr = settings.lr
        weight = settings.likelihood_weight
        self.likelihood_weight = self.default_weight if weight is None else weight

    def _start(
        self, spectrogram: Tensor, entries: int, rows: int, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        notes = len(self.model.sources)
        h = spectrogram.new_empty(notes, rows, spectrogram.shape[1]).uniform_(generator=generator)
        scale = (spectrogram.mean() / (notes * rows)).sqrt()
        return spectrogram.new_zeros(notes, self.model.free, entries), h * scale

    def start(
        self, spectrogram: Tensor, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        return self._start(
            spectrogram, self.settings.components, self.settings.components, generator
        )

    def dictionary(self, latents: Tensor | None) -> Tensor:
        assert latents is not None
        return self.model.entries(latents).relu()

    def _frame_bytes(self, spectrogram: Tensor) -> int:
        rows = len(self.model.sources) * self.settings.components
        return COPIES * (rows + len(spectrogram)) * spectrogram.element_size()

    def mix(self, w: Tensor, h: Tensor) -> Tensor:
        return w.transpose(0, 1).flatten(1) @ h.flatten(0, 1)

    def finish(self, w: Tensor, h: Tensor, chosen: list[int]) -> tuple[Tensor, Tensor]:
        return (h * w.norm(dim=1)[..., None]).sum(1), w[chosen] @ h[chosen]


class FramewiseDds(SharedDds):
    """DDS-1: each note has an entry of its own in each frame, so W is (note, bin, frame)."""

    default_weight = 1e-7
    shares_entries = False

    def start(
        self, spectrogram: Tensor, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        return self._start(spectrogram, spectrogram.shape[1], 1, generator)

    def shares(self, h: Tensor) -> Tensor:
        return h[:, 0]

    def _saved_bytes(self, latents: Tensor) -> int:
        """Return the size of what decoding (note, free, frame) keeps for the backward pass."""
        sizes = []

        def count(tensor: Tensor) -> None:
            sizes.append(tensor.nbytes)

        hooks = torch.autograd.graph.saved_tensors_hooks(count, lambda saved: saved)
        with torch.inference_mode(False), torch.enable_grad(), hooks:
            self.dictionary(latents.clone().requires_grad_())
        return sum(sizes)

    def _frame_bytes(self, spectrogram: Tensor) -> int:
        if spectrogram.shape[1] <= 8:  # Measuring would take nearly as much memory as the search.
            return 0
        latents = spectrogram.new_zeros(len(self.model.sources), self.model.free, 3)
        # The weights are saved too, whatever the number of frames.
        saved = self._saved_bytes(latents) - self._saved_bytes(latents[..., :2])
        fitted = 2 * COPIES * latents[..., 0].nbytes  # The latents, and W.
        return 3 * (saved + fitted) // 2  # Temporaries and fragmentation add about 40%.

    def mix(self, w: Tensor, h: Tensor) -> Tensor:
        return (w * h).sum(0)

    def finish(self, w: Tensor, h: Tensor, chosen: list[int]) -> tuple[Tensor, Tensor]:
        return h[:, 0] * w.norm(dim=1), w[chosen] * h[chosen]


def methods_of(model: SourceModel) -> dict[str, type[SharedDds]]:
    """Return the paper's methods that the model serves, by name. The last is its best."""
    if not isinstance(model, Dictionary):
        raise UserError(
            f"a {model.family} model is no note dictionary; train one, as with dds/small"
        )
    conditional = getattr(model, "conditional", False)
    return {"DDS-3": SharedDds} if conditional else {"DDS-1": FramewiseDds, "DDS-2": SharedDds}


def build_decomposer(model: SourceModel, settings: Search) -> Decomposer:
    """Return the best of the paper's methods for the model."""
    *_, best = methods_of(model).values()
    return best(cast(Dictionary, model), settings)
