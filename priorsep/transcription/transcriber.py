"""From a piano recording to notes, and to the sound of chosen notes."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.reading import MAX_CHANNELS, MAX_RATE, MIN_RATE
from priorsep.audio.resampling import resample_blocks
from priorsep.dsp.blockwise import magnitudes, masked
from priorsep.dsp.stft import Stft
from priorsep.dsp.tuning import estimate_tuning
from priorsep.errors import UserError, check_choice, check_range
from priorsep.files import PathLike
from priorsep.models import SourceModel
from priorsep.models.dds import NoteDictionary
from priorsep.networks.onset_classifier import FRAME_RATE, Evidence, Spectrogram
from priorsep.runtime.devices import choose_device
from priorsep.runtime.precision import PRECISIONS, autocast
from priorsep.runtime.seeding import seeded
from priorsep.settings import from_plain, refuse_unused_arguments
from priorsep.solvers.dictionary_search import Decomposer, Decomposition, Search, methods_of
from priorsep.solvers.kl_search import KlDds, KlDecomposer, KlSearch
from priorsep.storage import load_model
from priorsep.transcription.notes import Note, find_notes, note_name, pitch_of
from priorsep.transcription.onsets import find_rises, notes_from_onsets, without_hum

DEFAULT_DICTIONARY = "piano-notes"
#: For the paper's methods. Much quicker than its search, and more steps do not score better.
QUICK_SEARCH = {"steps": 100, "components": 8, "latent_lr": 1e-3}
#: The note finders and their thresholds.
FINDERS = {"classifier": 0.4, "rises": 0.2, "levels": 0.2}
SHORTER = 4  # The classifier's short window is so many times shorter than the dictionary's.
BLOCK = 1 << 16  # Samples resampled at a time.


class Transcription(NamedTuple):
    """(note, frame) `activations`, the `notes` found in them, and (chosen, time) `audio`."""

    activations: Tensor
    notes: list[Note]
    audio: Tensor


def _note_audio(waveform: Tensor, stft: Stft, result: Decomposition) -> Tensor:
    """Return (chosen, time): the waveform under each chosen note's share of the fit."""

    def shares(frames: Tensor) -> Tensor:
        return result.parts[..., frames] / result.total[:, frames].clamp(min=1e-9)

    return masked(waveform, stft, shares)


def _channels(waveform: Tensor | np.ndarray) -> Tensor:
    """Check a caller's waveform, and return it as (channel, time)."""
    x = waveform.detach() if isinstance(waveform, Tensor) else torch.from_numpy(np.array(waveform))
    if not x.is_floating_point() or x.ndim not in (1, 2) or x.numel() == 0:
        raise UserError(
            f"the waveform is {x.dtype} of shape {tuple(x.shape)}; give floats shaped (time,) or "
            "(channel, time)"
        )
    x = torch.atleast_2d(x)
    if len(x) > MAX_CHANNELS:
        raise UserError(f"the waveform has {len(x)} channels; put time on the last axis")
    return x


def _without_offset(blocks: Iterable[Tensor]) -> Iterator[Tensor]:
    """Subtract the first block's median, or resampling would ring at the ends of a DC offset."""
    offset = None
    for block in blocks:
        offset = block[:, :BLOCK].median(1, keepdim=True)[0] if offset is None else offset
        yield block - offset


def _downmix(channels: Tensor) -> Tensor:
    """Map (channel, time) to its mean, with channels that oppose the loudest turned over."""
    products = channels @ channels.T
    signs = torch.where(products[products.diagonal().argmax()] < 0, -1.0, 1.0)
    return (signs * signs[0]) @ channels / len(channels)


def choose_method(
    model: SourceModel, method: str | None, settings: Mapping[str, object]
) -> tuple[NoteDictionary, Decomposer | KlDecomposer]:
    """Return the model, which must be a note dictionary, and the named or its best method."""
    methods = list(methods_of(model))
    assert isinstance(model, NoteDictionary)
    methods += ["DDS-KL"] if model.settings.mean_frames else []
    method = (method or methods[-1]).upper()
    check_choice("method for this model:", method, methods)
    if method == "DDS-KL":
        return model, KlDds(model, from_plain(KlSearch, settings))
    search = from_plain(Search, {**QUICK_SEARCH, **settings})
    unused = ["nmf_lr", "components", "whole"] if method == "DDS-1" else ["nmf_lr"]
    given = {name: settings[name] for name in unused if name in settings}
    refuse_unused_arguments(Search, f"with {method}", **given)
    if search.whole:
        refuse_unused_arguments(Search, "with whole", chunk_frames=search.chunk_frames)
    return model, methods_of(model)[method](model, search)


class Transcriber:
    """Finds the notes of a piano recording at any rate, level, tuning and channel count.

    Args:
        model: A note dictionary. Unless it is frozen and on the device, a copy is used.
        decomposer: The method that gives the activations, on that model.
        device: Default: a GPU if there is one.
        seed: The same seed and input give the same notes.
        precision: `bf16-mixed` is faster where the hardware has it. Default: float32.
        finder: `classifier` lets the model's onset classifier judge each rise of an activation,
            `rises` takes the large ones, and `levels` is `find_notes`. Default: the classifier if
            it can be used; else `levels` if a threshold is given; else `rises`.
        threshold: The least probability, rise or level of a note. Default: the finder's own.
        tuning: The cents by which the piano is sharp of A = 440 Hz. Default: measured, within ±50.

    Attributes:
        hop: Samples between two frames of the activations, at the model's rate.
        finders: Those that this model and method allow.
    """

    def __init__(
        self,
        model: NoteDictionary,
        decomposer: Decomposer | KlDecomposer,
        device: torch.device | str | None = None,
        seed: int = 0,
        precision: str | None = None,
        finder: str | None = None,
        threshold: float | None = None,
        tuning: float | None = None,
    ) -> None:
        check_choice("precision", precision or "32-true", PRECISIONS)
        check_range(-1200, 1200, tuning=tuning or 0)
        self.device = choose_device(device)
        is_trainable = model.training or any(p.requires_grad for p in model.parameters())
        if is_trainable or model.level.device != self.device:
            model, decomposer = copy.deepcopy((model, decomposer))
        self.model = model.freeze().to(self.device)
        self.decomposer = decomposer
        self.seed = seed
        self.precision = precision
        self.tuning = tuning
        self.hop = model.stft.hop
        self.finders = ["rises", "levels"]
        if isinstance(decomposer, KlDecomposer):
            self.hop = min(self.hop, round(model.sample_rate / FRAME_RATE))
            if model.classifier is not None and self.frame_rate == FRAME_RATE:
                self.finders = list(FINDERS)
        plain = "rises" if threshold is None else "levels"
        self.finder = finder or ("classifier" if "classifier" in self.finders else plain)
        check_choice("finder for this model and method:", self.finder, self.finders)
        self.threshold = FINDERS[self.finder] if threshold is None else threshold
        check_range(0.001, 1 if self.finder == "classifier" else 10, threshold=self.threshold)

    @classmethod
    def load(
        cls,
        model: PathLike | SourceModel | None = None,
        *,
        method: str | None = None,
        device: torch.device | str | None = None,
        seed: int = 0,
        precision: str | None = None,
        finder: str | None = None,
        threshold: float | None = None,
        tuning: float | None = None,
        **settings: object,
    ) -> Self:
        """Load a bundled name, an exported file, a checkpoint or a run folder.

        The default is `piano-notes`. The model chooses the method unless `method` names one.
        Further keywords, such as `steps=20`, are the method's settings.
        """
        loaded = (
            model if isinstance(model, SourceModel) else load_model(model or DEFAULT_DICTIONARY)
        )
        dictionary, decomposer = choose_method(loaded, method, settings)
        return cls(dictionary, decomposer, device, seed, precision, finder, threshold, tuning)

    @property
    def pitches(self) -> list[int]:
        """The MIDI pitches of the activations' rows."""
        return self.model.pitches

    @property
    def sample_rate(self) -> int:
        """The model's rate in Hz, which is that of the notes' audio."""
        return self.model.sample_rate

    @property
    def frame_rate(self) -> float:
        """Frames of activations a second. The first is at time 0."""
        return self.sample_rate / self.hop

    def rows(self, notes: Sequence[str | int]) -> list[int]:
        """Return the activations' rows for names such as `C#4`, or MIDI pitches."""
        pitches = [pitch_of(str(note)) for note in notes]
        for pitch in pitches:
            check_choice("note for this model:", note_name(pitch), map(note_name, self.pitches))
        return [self.pitches.index(pitch) for pitch in pitches]

    def __call__(
        self, waveform: Tensor | np.ndarray, sample_rate: int, notes: Sequence[str | int] = ()
    ) -> Transcription:
        """Transcribe (time,) or (channel, time) at `sample_rate` Hz. The result is on the CPU.

        The sound of each of `notes` comes with it, in mono at the model's rate.
        """
        return self.stream(_channels(waveform).split(BLOCK, 1), sample_rate, notes)

    @torch.no_grad()
    def stream(
        self, blocks: Iterable[Tensor], sample_rate: int, notes: Sequence[str | int] = ()
    ) -> Transcription:
        """Transcribe (channel, time) blocks. They are held only at the model's rate."""
        rows = self.rows(notes)
        channels, scale = self._normalised(blocks, sample_rate)
        audio = torch.zeros(len(rows), channels.shape[1], device="cpu")
        if (cents := estimate_tuning(channels, self.sample_rate)) is None:
            frames = channels.shape[1] // self.hop + 1
            return Transcription(audio.new_zeros(len(self.pitches), frames), [], audio)
        stft = self._stft(cents)
        evidence, result = self._analyse(channels, stft, rows)
        if rows:
            # Each note has its own place in the image, so each is mixed down by itself.
            sounds = [_note_audio(channel, stft, result).cpu() for channel in channels]
            for row, note in zip(audio, zip(*sounds, strict=True), strict=True):
                row.copy_(scale * _downmix(torch.stack(note)))
        return Transcription(result.activations.cpu(), self.find(evidence), audio)

    @torch.no_grad()
    def evidence(self, waveform: Tensor | np.ndarray, sample_rate: int) -> Evidence:
        """Return what `find` takes, to train a classifier on or to try several finders."""
        channels = self._normalised([_channels(waveform)], sample_rate)[0]
        cents = estimate_tuning(channels, self.sample_rate) or 0.0
        return self._analyse(channels, self._stft(cents), [])[0]

    def find(self, evidence: Evidence) -> list[Note]:
        """Return the notes, in order."""
        activations = evidence.activations
        rate = self.frame_rate
        if self.finder == "levels":
            return find_notes(activations, self.pitches, rate, self.threshold)
        if self.finder == "rises" or self.model.classifier is None:
            onsets = find_rises(activations, rate, self.threshold)
            return notes_from_onsets(onsets, activations, self.pitches, rate, self.threshold)
        onsets = self.model.classifier.onsets(evidence)
        notes = notes_from_onsets(onsets, activations, self.pitches, rate, self.threshold)
        if self.model.releases is None:
            return notes
        notes = self.model.releases.with_ends(notes, evidence)
        return without_hum(notes, activations, self.pitches, rate)

    def _normalised(self, blocks: Iterable[Tensor], sample_rate: int) -> tuple[Tensor, float]:
        """Return (channel, time) at the model's rate, without DC and with a range of 1, and the
        range that it had.
        """
        check_range(MIN_RATE, MAX_RATE, sample_rate=sample_rate)
        centred = _without_offset(block.float() for block in blocks)
        channels = torch.cat(list(resample_blocks(centred, int(sample_rate), self.sample_rate)), 1)
        scale = float(channels.max() - channels.min())
        if not math.isfinite(scale):
            raise UserError("the waveform holds NaN or infinite samples; remove them")
        channels.sub_(channels.mean(1, keepdim=True)).div_(max(scale, 1e-30))
        return channels.to(self.device), scale

    def _stft(self, measured_cents: float) -> Stft:
        """Return the transform whose bins are as sharp as the piano, so that it seems in tune."""
        cents = measured_cents if self.tuning is None else self.tuning
        return Stft(2 * round(self.model.stft.window / 2 * 2 ** (-cents / 1200)), self.hop)

    def _analyse(
        self, channels: Tensor, stft: Stft, rows: list[int]
    ) -> tuple[Evidence, Decomposition]:
        model = self.model
        spacing = self.sample_rate / model.stft.window
        long = spectrogram = magnitudes(channels, stft, model.bins)
        if not isinstance(self.decomposer, KlDecomposer):
            level = channels.norm() / math.sqrt(channels.numel())
            spectrogram = model.compress(long * (model.level.mean() / level.clamp(min=1e-9)))
        with autocast(self.device, self.precision):
            result = self.decomposer(spectrogram, rows, seeded(self.device, self.seed))
        brief = Stft(2 * max(1, round(stft.window / SHORTER / 2)), self.hop)
        short = magnitudes(channels, brief, max(1, model.bins // SHORTER))
        spectrograms = Spectrogram(long, spacing), Spectrogram(short, SHORTER * spacing)
        return Evidence(result.activations, self.pitches, *spectrograms), result


def features_of(waveform: Tensor, model: NoteDictionary, normalise: bool = True) -> Tensor:
    """Return the (bin, frame) features of (time,) audio without DC.

    They depend on its level, so `normalise` first brings it to that of the training notes.
    """
    centred = waveform - waveform.mean()
    gain = model.level.mean() / centred.square().mean().sqrt().clamp(min=1e-9) if normalise else 1.0
    return model.features(gain * centred)


@torch.no_grad()
def transcribe(
    waveform: Tensor, model: NoteDictionary, decomposer: Decomposer, pitches: Sequence[int]
) -> Transcription:
    """Decompose (time,) audio at the model's rate and on its device, as the paper's test does.

    Log-magnitudes do not add, so the sound of each of the MIDI `pitches` is the recording under a
    mask: its share of the fitted spectrogram. For recordings, use `Transcriber`.
    """
    chosen = [model.pitches.index(pitch) for pitch in pitches]
    result = decomposer(features_of(waveform, model), chosen)
    notes = find_notes(result.activations, model.pitches, model.sample_rate / model.stft.hop)
    audio = waveform.new_empty(0, len(waveform))
    if chosen:
        audio = _note_audio(waveform, model.stft, result)
    return Transcription(result.activations, notes, audio)
