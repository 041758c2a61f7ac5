"""Separating one test item and scoring it beside the baselines."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.audio.writing import write_folder
from priorsep.data import Batch, Data
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_range
from priorsep.metrics.scoreboard import ItemResult, judge
from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.report.listening_test import write_stimuli
from priorsep.runtime.ffmpeg import require_ffmpeg
from priorsep.runtime.seeding import derive_seed, seeded
from priorsep.separator import Separator
from priorsep.solvers import IdealRatioMask, Mixture, Nmf

log = logging.getLogger("priorsep")
Baseline = Literal["mixture", "nmf", "irm", "oracles"]


@dataclass(frozen=True)
class Scoring:
    """What a separation test reports.

    Args:
        baselines: Scored on the same items: the mixture, NMF trained on the data's training
            solos, and the ideal ratio mask (an oracle). `oracles` adds those of the solver.
        nmf_seconds: Audio of each source that NMF learns from.
        irm_seconds: Rough length of the ideal mask's window.
        museval_window: Window of museval's measures in seconds. Default: skip them.
        accompaniment: Also score the sum of all but `vocals`.
        report_items: Items to put in report.html; 0 writes no page.
        save_audio: Write `reference/<item>/` and `separated/<item>/`.
        mask_power: Exponent of the magnitudes in NMF's mask and the ideal one. Give them the
            solver's own.
        listening_test: Write `listening/<item>/<source>/`, with what a MUSHRA test compares.
    """

    baselines: list[Baseline] = field(default_factory=lambda: ["mixture", "nmf", "irm"])
    nmf_seconds: float = 120.0
    irm_seconds: float = 0.1
    museval_window: float | None = None
    accompaniment: bool = False
    report_items: int = 32
    save_audio: bool = False
    mask_power: float = 1.0
    listening_test: bool = False

    def __post_init__(self) -> None:
        check_range(0.01, 1e5, nmf_seconds=self.nmf_seconds, irm_seconds=self.irm_seconds)
        check_range(0.1, 10, mask_power=self.mask_power)
        if self.museval_window is not None:
            check_range(0.01, 1e5, museval_window=self.museval_window)
            require_ffmpeg("museval")


class ItemScorer:
    """Scores the items of `data`, whose sources are the separator's, in its order."""

    def __init__(self, settings: Scoring, data: Data, separator: Separator) -> None:
        self.settings, self.separator, self.rate = settings, separator, data.sample_rate
        self.sources, self.seed = list(separator.sources), separator.seed
        if settings.accompaniment and "vocals" not in self.sources:
            raise UserError("scoring.accompaniment needs a source called vocals; switch it off")
        self.shown = set(data.test_set().names()[: settings.report_items])
        self.nmf = self._train_nmf(data) if "nmf" in settings.baselines else None

    def _train_nmf(self, data: Data) -> Separator | None:
        length = self.rate // 4
        try:
            count = max(1, int(4 * self.settings.nmf_seconds))
            batch = data.training_sample(count, length, augment=False)
        except UserError as error:
            log.warning("No NMF baseline, for lack of training solos: %s", error)
            return None
        dictionary = NmfDictionary(self.sources, self.rate, NmfSettings())
        dictionary.fit(batch["sources"])
        return Separator(
            Nmf([dictionary], mask_power=self.settings.mask_power), self.separator.device
        )

    def _baselines(self, mixture: Tensor, references: Tensor) -> dict[str, Tensor]:
        found = {}
        if "mixture" in self.settings.baselines:
            found["mixture"] = Mixture(self.sources, self.rate)(mixture[None])[0]
        if self.nmf is not None:
            found["NMF"] = torch.stack(list(self.nmf(mixture, self.rate).values()))
        if (start := self.separator.solver.start) is not None:
            stems = Separator(start, self.separator.device)(mixture, self.rate)
            found["warm start alone"] = torch.stack(list(stems.values()))
        if "irm" in self.settings.baselines:
            stft = Stft.lasting(self.settings.irm_seconds, self.rate)
            oracle = IdealRatioMask(
                self.sources, self.rate, references[None], stft, self.settings.mask_power
            )
            found["ideal ratio mask (oracle)"] = oracle(mixture[None])[0]
        return found

    def _separate(self, mixture: Tensor) -> tuple[dict[str, Tensor], list[Tensor]]:
        """Return the stems, and the (batch, time) chunks as the solver got them."""
        chunks: list[Tensor] = []
        with self.separator.solver.register_forward_pre_hook(lambda _, x: chunks.append(x[0])):
            return self.separator(mixture, self.rate), chunks

    def _solver_extras(
        self, mixture: Tensor, references: Tensor, chunks: list[Tensor]
    ) -> dict[str, Tensor]:
        """Return the solver's variants and oracles. For an item of one chunk, it can reuse work."""
        solver = self.separator.solver
        signals = resample(torch.cat([mixture[None], references]), self.rate, solver.sample_rate)
        level = signals[0].square().mean().sqrt().clamp(min=1e-20)
        scale = level / solver.mixture_level if solver.gain is None else 1 / solver.gain
        given = signals[0] / scale
        if len(chunks) == 1 and given.std() > 0:
            given = chunks[0][0]
            scale = signals[0].std() / given.std()
        generator = seeded(mixture.device, self.separator.seed, 0)
        found = solver.variants(given, generator)
        if "oracles" in self.settings.baselines:
            found |= solver.oracles(given, signals[1:] / scale, generator)
        return {
            name: fit_length(resample(stems * scale, solver.sample_rate, self.rate), len(mixture))
            for name, stems in found.items()
        }

    def __call__(self, batch: Batch, folder: Path) -> ItemResult:
        """Score a batch of one item. Its noise depends on the item, not on the rank."""
        name, mixture = batch["id"][0], batch["mixture"][0]
        references = batch["weights"][:, None] * batch["sources"][0]
        self.separator.seed = derive_seed(self.seed, batch["seed"])
        began = time.perf_counter()
        stems, chunks = self._separate(mixture)
        took = time.perf_counter() - began  # Its check for NaN has waited for a GPU.
        if self.settings.save_audio:
            truth = dict(zip(self.sources, references, strict=True)) | {"mixture": mixture}
            write_folder(folder / "reference" / name, truth, self.rate)
            write_folder(folder / "separated" / name, stems, self.rate)
        methods = {type(self.separator.solver).__name__: torch.stack(list(stems.values()))}
        methods |= self._baselines(mixture, references)
        methods |= self._solver_extras(mixture, references, chunks)
        if self.settings.listening_test:
            write_stimuli(folder / "listening" / name, self.sources, references, methods, self.rate)

        def score(
            sources: list[str], regroup: Callable[[Tensor], Tensor], listen: bool
        ) -> ItemResult:
            grouped = {method: regroup(x)[:, None].cpu() for method, x in methods.items()}
            signals = regroup(references)[:, None].cpu(), mixture[None].cpu()
            window = self.settings.museval_window
            return judge(name, sources, grouped, *signals, self.rate, window, listen)

        result = score(self.sources, lambda x: x, name in self.shown)
        result.speed = len(mixture) / self.rate, took
        if self.settings.accompaniment:
            voice = self.sources.index("vocals")
            rest = [index for index in range(len(self.sources)) if index != voice]
            pair = ["vocals", "accompaniment"]
            result.add_pair(score(pair, lambda x: torch.stack([x[voice], x[rest].sum(0)]), False))
        return result
