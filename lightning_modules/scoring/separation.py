"""Separating one test item and scoring it beside the baselines."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Literal, NamedTuple, get_args

import torch
from torch import Tensor

from lightning_modules.scoring.baselines import learned_baselines
from lightning_modules.scoring.item import ItemAudio
from lightning_modules.scoring.references import against_decoded, against_the_rest, quiet_sources
from lightning_modules.scoring.solver_extras import offers, solver_extras
from lightning_modules.scoring.spool import Spool
from priorsep.audio.writing import write_stems
from priorsep.data import LONG_ITEM, Batch, Data
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_choice, check_range
from priorsep.metrics.blocks import (
    Block,
    block_size,
    evenly,
    joined,
    with_ideal_mask,
    with_mixture,
)
from priorsep.metrics.judging import Excerpt, ItemResult, Measures, judge_blocks
from priorsep.metrics.speech import require_speech_extra
from priorsep.metrics.spread import spread_scores
from priorsep.report.listening_test import write_stimuli
from priorsep.runtime.ffmpeg import require_ffmpeg
from priorsep.runtime.seeding import derive_seed
from priorsep.separator import Separator
from priorsep.solvers import LatentBayes

log = logging.getLogger("priorsep")
Baseline = Literal["mixture", "filter", "nmf", "irm", "oracles"]
#: The baselines that each setting is for. A recipe may set it, and a flag switch them off.
BASELINE_SETTINGS = {
    "nmf_seconds": {"filter", "nmf"},
    "irm_seconds": {"irm"},
    "mask_power": {"nmf", "irm"},
}
PAIR = ["vocals", "accompaniment"]
SPOOLED_BYTES = 1 << 24  # Of an item's estimates, beyond which they wait on disk.


@dataclass(frozen=True)
class Scoring:
    """What a separation test reports.

    Args:
        baselines: Scored on the same items: the mixture, a fixed filter and NMF from the data's
            training solos, and the ideal ratio mask (an oracle). `oracles` adds those of the
            solver. `[]` scores no baseline.
        nmf_seconds: Audio of each source that the filter and NMF learn from.
        irm_seconds: Rough length of the ideal mask's window.
        museval_window: Window of museval's measures in seconds. Default: skip them.
        accompaniment: Also score the sum of all but `vocals`. As in SiSEC, museval then
            scores the vocals against that sum.
        report_items: Items to put in report.html; 0 writes no page.
        save_audio: Write `reference/<item>/` and `separated/<item>/`.
        mask_power: Exponent of the magnitudes in NMF's mask and the ideal one. Give them the
            solver's own.
        listening_test: Write `listening/<item>/<source>/`, with what a MUSHRA test compares.
        speech: Add PESQ and ESTOI: true for all sources, or a list of those that are speech.
        museval_mean: Tables show the mean over items of museval's measures, and not the median.
        silent_energy: Leave out a reference whose squared samples, over the item and its channels,
            add up to this or less. Default: only those 140 dB below the item's loudest signal.
        decoded_references: Score each method a second time, against the references as the LQ-VAE
            decodes them. It needs the `oracles`.
    """

    baselines: list[Baseline] = field(default_factory=lambda: ["mixture", "filter", "nmf", "irm"])
    nmf_seconds: float = 120.0
    irm_seconds: float = 0.1
    museval_window: float | None = None
    accompaniment: bool = False
    report_items: int = 32
    save_audio: bool = False
    mask_power: float = 1.0
    listening_test: bool = False
    speech: bool | list[str] = False
    museval_mean: bool = False
    silent_energy: float | None = None
    decoded_references: bool = False

    def __post_init__(self) -> None:
        check_range(0.01, 1e5, nmf_seconds=self.nmf_seconds, irm_seconds=self.irm_seconds)
        check_range(0.1, 10, mask_power=self.mask_power)
        check_range(0, 2**31, report_items=self.report_items)
        for baseline in self.baselines:
            check_choice("baseline", baseline, get_args(Baseline))
        check_range(0, 1e12, silent_energy=self.silent_energy)
        if self.museval_mean and self.museval_window is None:
            raise UserError("scoring.museval_mean needs museval; set scoring.museval_window")
        if self.decoded_references and "oracles" not in self.baselines:
            raise UserError(
                "scoring.decoded_references needs the oracles; add them to scoring.baselines, "
                "or switch it off"
            )
        if self.speech:
            require_speech_extra()
        if self.museval_window is not None:
            check_range(0.01, 1e5, museval_window=self.museval_window)
            require_ffmpeg("museval")


class Estimates(NamedTuple):
    """What the methods make of one item.

    Attributes:
        methods: Each one's stems in consecutive parts. The first is the one under test.
        draws: Its (sample, source, channel, time) posterior samples, if it was asked for them.
        seconds: The time that it took.
    """

    methods: dict[str, list[Spool]]
    draws: Spool | None
    seconds: float


class ItemScorer:
    """Scores the items of `data`, whose sources are the separator's, in its order.

    Its memory does not grow with an item's length, except for museval, PESQ, ESTOI and the
    listening test.
    """

    def __init__(self, settings: Scoring, data: Data, separator: Separator) -> None:
        self.settings = settings
        self.separator = separator
        self.rate = data.sample_rate
        self.sources = list(separator.sources)
        self.seed = separator.seed
        if settings.accompaniment and "vocals" not in self.sources:
            raise UserError("scoring.accompaniment needs a source called vocals; switch it off")
        if "oracles" in settings.baselines and not offers(separator.solver, "oracles"):
            raise UserError(
                f"the {separator.solver.name} solver has no oracles; "
                "remove them from scoring.baselines"
            )
        if settings.decoded_references and not isinstance(separator.solver, LatentBayes):
            raise UserError("scoring.decoded_references needs an LQ-VAE's codec; switch it off")
        for name, baselines in BASELINE_SETTINGS.items():
            is_set = getattr(settings, name) != getattr(Scoring, name)
            if is_set and not baselines & {*settings.baselines}:
                log.warning("Warning: scoring.%s is unused, since its baseline is off", name)
        speech = self.sources if settings.speech is True else settings.speech or None
        for source in speech or ():
            check_choice("source in scoring.speech", source, self.sources)
        self._measures = Measures(settings.museval_window, speech)
        self._stft = Stft.lasting(settings.irm_seconds, self.rate)
        self._size = block_size(self._stft)
        self.shown = set(data.test_set().names()[: settings.report_items])
        self._learned = learned_baselines(
            data, separator, settings.baselines, settings.nmf_seconds, settings.mask_power
        )
        self.nmf = self._learned.get("NMF")

    def _spooled(self, separator: Separator, item: ItemAudio, file: IO[bytes]) -> Spool:
        stems = separator.stream(item.mixture(self._size), self.rate)
        return Spool(file, evenly(stems, self._size))

    def _extras(
        self, item: ItemAudio, file: IO[bytes], chunk: Tensor | None
    ) -> dict[str, list[Spool]]:
        """Return the solver's variants and oracles. A long item goes through them in parts."""
        oracles = "oracles" in self.settings.baselines
        found: dict[str, list[Spool]] = {}
        if not (oracles or offers(self.separator.solver, "variants")):
            return found
        size = max(LONG_ITEM, self._size)
        for mixture, references in item.blocks(size):
            signals = torch.cat([mixture[None], references])
            reused = chunk if len(mixture) == 1 and item.length <= size else None
            extras = solver_extras(self.separator, signals, self.rate, oracles, reused)
            for name, stems in extras.items():
                found.setdefault(name, []).append(Spool(file, stems.split(self._size, -1)))
        return found

    def _estimates(self, item: ItemAudio, file: IO[bytes]) -> Estimates:
        solver = self.separator.solver
        latest: deque[Tensor] = deque(maxlen=1)
        began = time.perf_counter()
        with solver.register_forward_pre_hook(lambda _, given: latest.append(given[0][0])):
            stems = self._spooled(self.separator, item, file)
        took = time.perf_counter() - began
        name = type(solver).__name__
        methods = {name: [stems]}
        count = self.separator.samples
        if count is not None:
            methods = {f"{name}, one draw": [Spool(file, (draws[0] for draws in stems))]}
            if count > 1:
                mean = Spool(file, (draws.mean(0) for draws in stems))
                methods[f"{name}, mean of {count} draws"] = [mean]
        for label, baseline in self._learned.items():
            methods[label] = [self._spooled(baseline, item, file)]
        if solver.start is not None and self.settings.baselines:
            start = Separator(solver.start, self.separator.device)
            methods["warm start alone"] = [self._spooled(start, item, file)]
        methods |= self._extras(item, file, next(iter(latest), None))
        return Estimates(methods, None if count is None else stems, took)

    def _blocks(self, item: ItemAudio, methods: Mapping[str, list[Spool]]) -> Iterator[Block]:
        streams = [chain(*parts) for parts in methods.values()]
        blocks: Iterator[Block] = (
            Block(references, mixture, dict(zip(methods, stems, strict=True)))
            for (mixture, references), *stems in zip(item.blocks(self._size), *streams, strict=True)
        )
        if "mixture" in self.settings.baselines:
            blocks = with_mixture(blocks)
        if "irm" in self.settings.baselines:
            blocks = with_ideal_mask(blocks, self._stft, self.settings.mask_power)
        return blocks

    def _save(self, folder: Path, name: str, item: ItemAudio, estimates: Estimates) -> None:
        files = [f"{source}.wav" for source in self.sources]
        truth = (torch.cat([x, mixture[None]]) for mixture, x in item.blocks(self._size))
        paths = [folder / "reference" / name / file for file in [*files, "mixture.wav"]]
        write_stems(paths, truth, self.rate)
        stems: Iterable[Tensor] = chain(*next(iter(estimates.methods.values())))
        if estimates.draws is not None:
            count = self.separator.samples or 0
            files = [f"sample-{n + 1}/{file}" for n in range(count) for file in files]
            stems = (draws.flatten(0, 1) for draws in estimates.draws)
        write_stems([folder / "separated" / name / file for file in files], stems, self.rate)

    def _quiet(self, item: ItemAudio) -> list[str]:
        """Return the sources, and the accompaniment, that `silent_energy` leaves out."""
        most = self.settings.silent_energy
        if most is None:
            return []

        def blocks() -> Iterator[Block]:
            return (Block(stems, mixture, {}) for mixture, stems in item.blocks(self._size))

        quiet = quiet_sources(blocks(), self.sources, most)
        if self.settings.accompaniment:
            pairs = against_the_rest(blocks(), self.sources.index("vocals"))
            quiet += quiet_sources(pairs, PAIR, most)
        return quiet

    def _judge_blocks(self, name: str, sources: list[str], blocks: Iterable[Block]) -> ItemResult:
        return judge_blocks(name, sources, blocks, self.rate, self._measures)

    def _judge(self, name: str, item: ItemAudio, estimates: Estimates) -> ItemResult:
        methods = estimates.methods
        excerpt = Excerpt(item.length, self.rate)
        blocks = self._blocks(item, methods)
        if name in self.shown:
            blocks = excerpt.watch(blocks)
        result = self._judge_blocks(name, self.sources, blocks)
        quiet = self._quiet(item)
        result.leave_out(quiet)
        result.section = excerpt.section(result, estimates.draws or ())
        if self.settings.accompaniment:
            blocks = against_the_rest(self._blocks(item, methods), self.sources.index("vocals"))
            pair = self._judge_blocks(name, PAIR, blocks)
            result.add_pair(pair, as_sisec="accompaniment" not in self.sources)
        if self.settings.decoded_references:
            blocks = against_decoded(self._blocks(item, methods))
            result.rows += self._judge_blocks(name, self.sources, blocks).rows
        result.leave_out(quiet)
        if estimates.draws is not None and (self.separator.samples or 0) > 1:
            spreads = spread_scores(estimates.draws, item.blocks(self._size), self.rate)
            result.add_measures(dict(zip(self.sources, spreads, strict=True)))
        result.museval_mean = self.settings.museval_mean
        return result

    def __call__(self, batch: Batch, folder: Path) -> ItemResult:
        """Score a batch of one item. Its noise depends on the item, not on the rank."""
        name = batch["id"][0]
        item = ItemAudio(batch)
        self.separator.seed = derive_seed(self.seed, batch["seed"])
        # Not in the system's folder for temporary files, which may itself be memory.
        place = str(folder) if folder.is_dir() else None
        with SpooledTemporaryFile(SPOOLED_BYTES, dir=place) as file:
            estimates = self._estimates(item, file)
            if self.settings.save_audio:
                self._save(folder, name, item, estimates)
            if self.settings.listening_test:
                whole = joined(list(self._blocks(item, estimates.methods)))
                stimuli = folder / "listening" / name
                write_stimuli(stimuli, self.sources, whole.references, whole.methods, self.rate)
            result = self._judge(name, item, estimates)
        result.speed = item.length / self.rate, estimates.seconds
        return result
