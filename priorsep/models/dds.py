"""The dictionaries of Marták et al., "Differentiable dictionary search" (2022): flows over the
spectral frames of piano notes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.base import SourceModel
from priorsep.models.inheritance import even_owners
from priorsep.networks.flow_layers import ActNorm, AffineCoupling, Bijection, Chain, normal_log_prob
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.mixing import LuMixing, Shuffle
from priorsep.networks.onset_classifier import OnsetClassifier
from priorsep.networks.release_classifier import ReleaseClassifier
from priorsep.settings import refuse_unused
from priorsep.transcription.notes import pitch_of

COMPRESSION = 1e4


@dataclass(frozen=True)
class DdsSettings:
    """Features and size of a dictionary. The defaults are the paper's DDS-3.

    Args:
        kind: `glow` is one conditional Glow for all notes (DDS-3); `realnvp` is a RealNVP for
            each note (DDS-1 and DDS-2), held as the groups of one network.
        window: STFT window in samples. A frame has half as many bins, and the hop is as long.
        flows: Steps.
        layers: Linear layers in a coupling's MLP.
        width: Its hidden units.
        rotate: Start Glow's mixing matrices as random rotations, not as identities.
        bins: Keep only so many of a frame's lowest bins. Default: all.
        mean_frames: Also store each note's mean training frame, from which DDS-KL starts.
        classifier: Width of an onset classifier, or 0 for none. The recipe dds/note-finder adds
            it to a trained dictionary.
        releases: Likewise, of a classifier that finds where the onset classifier's notes end.
    """

    kind: Literal["glow", "realnvp"] = "glow"
    window: int = 1024
    flows: int = 32
    layers: int = 3
    width: int = 1024
    rotate: bool = True
    bins: int | None = None
    mean_frames: bool = False
    classifier: int = 0
    releases: int = 0

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ["glow", "realnvp"])
        check_range(1, 128, flows=self.flows, layers=self.layers)
        check_range(1, 16384, width=self.width, window=self.window)
        check_range(0, 16384, classifier=self.classifier, releases=self.releases)
        if not self.classifier:
            refuse_unused(self, "without a classifier", "releases")
        if self.kind == "realnvp":
            refuse_unused(self, "with kind realnvp", "rotate")
        if self.window % 4:
            raise UserError(f"window is {self.window}; use a multiple of 4")
        if self.bins is not None:
            check_range(2, self.window // 2, bins=self.bins)
            if self.bins % 2:
                raise UserError(f"bins is {self.bins}; use an even number")


class NoteDictionary(SourceModel):
    """Maps latents to spectral frames of each note. Its sources are notes, such as `C#4`.

    In the Glow, the first latents (the semantic part) are the note as a one-hot vector, and the
    rest (the nuisance part) are free. With F the flow, an entry of note k is F⁻¹([eₖ, z]) in the
    Glow and Fₖ⁻¹(z) in the RealNVPs, for z ~ N(0, I).

    References:
        Marták et al. (2022), https://github.com/CPJKU/DDS

    Attributes:
        pitches: The notes as MIDI pitches.
        bins: D, the size of a frame.
        free: Number of free latents.
        mean_frames: (note, D), if the settings ask for them.
        classifier: Likewise. It judges the rises of DDS-KL's activations.
        releases: Likewise. It judges whether a note is still held.
    """

    family = "dds"
    settings_type = DdsSettings
    settings: DdsSettings
    mean_frames: Tensor | None

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: DdsSettings) -> None:
        super().__init__(sources, sample_rate, settings)
        self.pitches = [pitch_of(name) for name in sources]
        self.stft = Stft(settings.window, settings.window // 2)
        self.bins = settings.bins or settings.window // 2
        self.conditional = settings.kind == "glow"
        self.free = self.bins - len(sources) * self.conditional
        if self.free < 1:
            raise UserError(f"{len(sources)} notes need more than {self.bins} bins; raise window")
        groups = 1 if self.conditional else len(sources)
        sizes = [self.bins // 2, *[settings.width] * (settings.layers - 1), self.bins]
        steps: list[Bijection] = [] if self.conditional else [ActNorm(groups, self.bins, 0.02)]
        for _ in range(settings.flows):
            if self.conditional:
                steps += [ActNorm(1, self.bins, 0.02), LuMixing(1, self.bins, settings.rotate)]
            else:
                steps.append(Shuffle(self.bins))
            activation = nn.LeakyReLU(inplace=True) if self.conditional else nn.SELU()
            steps.append(AffineCoupling(GroupedMlp(groups, sizes, activation), bound=2.0))
        self.flow = Chain(steps)
        means = torch.zeros(len(sources), self.bins) if settings.mean_frames else None
        self.register_buffer("mean_frames", means)
        self.classifier = None
        if settings.classifier:
            self.classifier = OnsetClassifier(settings.classifier).requires_grad_(False)
        self.releases = None
        if settings.releases:
            self.releases = ReleaseClassifier(settings.releases).requires_grad_(False)

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        in_a_realnvp = key.startswith("flow.") and not self.conditional
        if key in ("level", "mean_frames") or (in_a_realnvp and not key.endswith(".order")):
            return even_owners(rows, len(self.sources))
        return None

    def _matched_state(self, other: SourceModel, state: dict[str, Tensor]) -> dict[str, Tensor]:
        """In the Glow, move each note's latent to the note's new place, within the last step."""
        state = super()._matched_state(other, state)
        if not self.conditional or other.bins != self.bins:
            return state
        half = self.bins // 2
        order = self._latent_order(other.sources)
        moved = order[:half]
        kept = order[half:] - half
        last = len(self.flow.layers) - 1
        network = f"flow.layers.{last}.network"
        scales_and_shifts = torch.cat([moved, half + moved])
        for key, axis, indices in (
            (f"flow.layers.{last - 1}.order", 1, torch.cat([kept, half + moved])),
            (f"{network}.weights.0", 2, kept),
            (f"{network}.weights.{self.settings.layers - 1}", 1, scales_and_shifts),
            (f"{network}.biases.{self.settings.layers - 1}", 1, scales_and_shifts),
        ):
            state[key] = state[key].index_select(axis, indices.to(state[key].device))
        return state

    def _latent_order(self, notes: Sequence[str]) -> Tensor:
        """Return, for each of the D latents here, its index in a Glow of these other notes."""
        half = self.bins // 2
        known = {at: notes.index(name) for at, name in enumerate(self.sources) if name in notes}
        if any(at // half != origin // half for at, origin in known.items()):
            raise UserError(
                f"a note cannot move into or out of the first {half} places of a Glow of "
                f"{self.bins} bins; keep its notes in their order, and add new ones at the end"
            )
        # New notes take free latents before those of notes that leave.
        spare = sorted(set(range(self.bins)) - set(known.values()), key=lambda i: i < len(notes))
        halves = [iter([i for i in spare if i // half == side]) for side in (0, 1)]
        return torch.tensor(
            [known[at] if at in known else next(halves[at // half]) for at in range(self.bins)]
        )

    def features(self, waveform: Tensor) -> Tensor:
        """Map (…, time) to (…, D, time//hop + 1) log-magnitudes without DC; full scale is 1."""
        spectrum = self.stft(waveform)[..., 1 : self.bins + 1, :]
        return self.compress(4 * spectrum.abs() / self.settings.window)

    @staticmethod
    def compress(magnitudes: Tensor) -> Tensor:
        """Map magnitudes x to the features log(1 + 10⁴x)/log(1 + 10⁴)."""
        return torch.log1p(COMPRESSION * magnitudes) / math.log1p(COMPRESSION)

    @staticmethod
    def magnitudes(features: Tensor) -> Tensor:
        """Undo `compress`."""
        return torch.expm1(features * math.log1p(COMPRESSION)) / COMPRESSION

    def frame_features(self, windows: Tensor) -> Tensor:
        """Map (batch, note, window) audio to one frame each, (batch, note, D)."""
        return self.features(windows)[..., 1]

    def encode(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Map (batch, note, D) to latents of that shape and (batch,) log-determinants a frame."""
        if self.conditional:  # The notes of an example take the place of time.
            z, log_det = self.flow(frames.mT[:, None])
            return z[:, 0].mT, log_det[:, 0] / frames.shape[1]
        z, log_det = self.flow(frames[..., None])
        return z[..., 0], log_det.mean(1)

    def note_log_probs(self, frames: Tensor) -> Tensor:
        """Map (batch, note, D) to (batch, note) nats, each under its own RealNVP."""
        z, log_det = self.flow(frames[..., None])
        return normal_log_prob(z).sum((2, 3)) + log_det

    def decode(self, codes: Tensor) -> Tensor:
        """Map (note, D) latents, semantic part included, to frames of that shape."""
        if self.conditional:
            return self.flow.inverse(codes.T[None, None])[0][0, 0].T
        return self.flow.inverse(codes[None, ..., None])[0][0, ..., 0]

    def mean_codes(self) -> Tensor:
        """Return the (note, D) latents of the notes' mean frames."""
        if self.mean_frames is None:
            raise UserError("this dictionary has no mean frames; train with network.mean_frames")
        return self.encode(self.mean_frames[None])[0][0]

    def entries(self, latents: Tensor) -> Tensor:
        """Map (note, free, N) latents to (note, D, N) dictionary entries, which may be negative."""
        if not self.conditional:
            return self.flow.inverse(latents[None])[0][0]
        notes, _, count = latents.shape
        one_hot = torch.eye(notes, device=latents.device)[..., None].expand(-1, -1, count)
        z = torch.cat([one_hot, latents], 1).transpose(0, 1).flatten(1)
        return self.flow.inverse(z[None, None])[0].view(-1, notes, count).transpose(0, 1)
