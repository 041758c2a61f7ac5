"""Separating one test item and scoring it beside the baselines."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import torch
from torch import Tensor

from lightning_modules.scoring.item import ItemAudio, Spool
from lightning_modules.scoring.methods import learned_baselines, solver_extras
from lightning_modules.scoring.settings import Scoring
from priorsep.audio.writing import write_stems
from priorsep.data import LONG_ITEM, Batch, Data
from priorsep.dsp.stft import Stft
from priorsep.metrics.blocks import (
    Block,
    block_size,
    evenly,
    joined,
    with_draws,
    with_ideal_mask,
    with_mixture,
)
from priorsep.metrics.identity import write_track
from priorsep.metrics.judging import Excerpt, ItemResult, Measures, judge_blocks
from priorsep.report.listening_test import write_stimuli
from priorsep.runtime.seeding import derive_seed
from priorsep.separator import Separator
from priorsep.solvers.latent_bayes import CODEC_CEILING

PAIR = ["vocals", "accompaniment"]
SPOOLED_BYTES = 1 << 24  # Of an item's estimates, beyond which they wait on disk.
#: Each method's stems in consecutive parts. The first is the one under test, and may be draws.
Estimates = dict[str, list[Spool]]


def _against_the_rest(blocks: Iterable[Block], source: int) -> Iterator[Block]:
    """Reduce all stems to two: the one with index `source`, and the sum of the others."""

    def pair(stems: Tensor) -> Tensor:
        parts = list(stems.unbind(-3))
        own = parts.pop(source)
        return torch.stack([own, sum(parts, torch.zeros_like(own))], -3)

    for block in blocks:
        methods = {method: pair(stems) for method, stems in block.methods.items()}
        draws = None if block.draws is None else pair(block.draws)
        yield Block(pair(block.references), block.mixture, methods, draws=draws)


def _against_decoded(blocks: Iterable[Block]) -> Iterator[Block]:
    """Take the references as the codec decodes them, and say so in the other methods' names."""
    for block in blocks:
        methods = dict(block.methods)
        decoded = methods.pop(CODEC_CEILING)
        named = {f"{name}, against decoded references": stems for name, stems in methods.items()}
        yield Block(decoded, block.mixture, named)


def _quiet_sources(blocks: Iterable[Block], sources: Sequence[str], most: float) -> list[str]:
    """Return the sources whose reference's squared samples add up to `most` or less."""
    energies = torch.stack([block.references.double().square().sum((1, 2)) for block in blocks])
    return [name for name, energy in zip(sources, energies.sum(0), strict=True) if energy <= most]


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
        settings.check(separator.solver)
        self._measures = Measures(
            settings.museval_window, settings.speech_sources(separator.solver)
        )
        self._stft = Stft.lasting(settings.irm_seconds, self.rate)
        self._size = block_size(self._stft)
        self.shown = set(data.test_set().names()[: settings.report_items])
        self.learned = learned_baselines(
            data, separator, settings.baselines, settings.nmf_seconds, settings.mask_power
        )

    def _spooled(self, separator: Separator, item: ItemAudio, file: IO[bytes]) -> Spool:
        stems = separator.stream(item.mixture(self._size), self.rate)
        return Spool(file, evenly(stems, self._size))

    def _extras(self, item: ItemAudio, file: IO[bytes], chunk: Tensor | None) -> Estimates:
        """Return the solver's variants and oracles. A long item goes through them in parts."""
        oracles = "oracles" in self.settings.baselines
        found: Estimates = {}
        if not (oracles or self.separator.solver.offers("variants")):
            return found
        size = max(LONG_ITEM, self._size)
        for mixture, references in item.blocks(size):
            signals = torch.cat([mixture[None], references])
            reused = chunk if len(mixture) == 1 and item.length <= size else None
            extras = solver_extras(self.separator, signals, self.rate, oracles, reused)
            for name, stems in extras.items():
                found.setdefault(name, []).append(Spool(file, stems.split(self._size, -1)))
        return found

    def _estimates(self, item: ItemAudio, file: IO[bytes]) -> tuple[Estimates, float]:
        """Run every method. Also return the seconds that the tested one took."""
        solver = self.separator.solver
        latest: deque[Tensor] = deque(maxlen=1)
        began = time.perf_counter()
        with solver.register_forward_pre_hook(lambda _, given: latest.append(given[0][0])):
            stems = self._spooled(self.separator, item, file)
        took = time.perf_counter() - began
        methods = {type(solver).__name__: [stems]}
        for label, baseline in self.learned.items():
            methods[label] = [self._spooled(baseline, item, file)]
        if solver.start is not None and self.settings.baselines:
            start = Separator(solver.start, self.separator.device)
            methods["warm start alone"] = [self._spooled(start, item, file)]
        methods |= self._extras(item, file, next(iter(latest), None))
        return methods, took

    def _blocks(self, item: ItemAudio, methods: Estimates) -> Iterator[Block]:
        streams = [chain(*parts) for parts in methods.values()]
        blocks: Iterator[Block] = (
            Block(references, mixture, dict(zip(methods, stems, strict=True)))
            for (mixture, references), *stems in zip(item.blocks(self._size), *streams, strict=True)
        )
        blocks = with_draws(blocks)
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
        stems: Iterable[Tensor] = chain(*next(iter(estimates.values())))
        if (count := self.separator.samples) is not None:
            files = [f"sample-{n + 1}/{file}" for n in range(count) for file in files]
            stems = (draws.flatten(0, 1) for draws in stems)
        write_stems([folder / "separated" / name / file for file in files], stems, self.rate)

    def _quiet(self, item: ItemAudio) -> list[str]:
        """Return the sources, and the accompaniment, that `silent_energy` leaves out."""
        most = self.settings.silent_energy
        if most is None:
            return []

        def blocks() -> Iterator[Block]:
            return (Block(stems, mixture, {}) for mixture, stems in item.blocks(self._size))

        quiet = _quiet_sources(blocks(), self.sources, most)
        if self.settings.accompaniment:
            pairs = _against_the_rest(blocks(), self.sources.index("vocals"))
            quiet += _quiet_sources(pairs, PAIR, most)
        return quiet

    def _judge_blocks(self, name: str, sources: list[str], blocks: Iterable[Block]) -> ItemResult:
        return judge_blocks(name, sources, blocks, self.rate, self._measures)

    def _judge(self, name: str, item: ItemAudio, methods: Estimates) -> ItemResult:
        excerpt = Excerpt(item.length, self.rate)
        blocks = self._blocks(item, methods)
        if name in self.shown:
            blocks = excerpt.watch(blocks)
        result = self._judge_blocks(name, self.sources, blocks)
        quiet = self._quiet(item)
        result.leave_out(quiet)
        result.section = excerpt.section(result)
        if self.settings.accompaniment:
            blocks = _against_the_rest(self._blocks(item, methods), self.sources.index("vocals"))
            pair = self._judge_blocks(name, PAIR, blocks)
            result.add_pair(pair, as_sisec="accompaniment" not in self.sources)
        if self.settings.decoded_references:
            blocks = _against_decoded(self._blocks(item, methods))
            result.rows += self._judge_blocks(name, self.sources, blocks).rows
        result.leave_out(quiet)
        result.museval_mean = self.settings.museval_mean
        return result

    def separate(self, batch: Batch, folder: Path) -> Callable[[], ItemResult]:
        """Run every method on a batch of one item, and return what scores them, on any thread.

        Its noise depends on the item, not on the rank.
        """
        name = batch["id"][0]
        item = ItemAudio(batch)
        self.separator.seed = derive_seed(self.seed, batch["seed"])
        # Not in the system's folder for temporary files, which may itself be memory.
        place = str(folder) if folder.is_dir() else None
        with ExitStack() as stack:
            file = stack.enter_context(SpooledTemporaryFile(SPOOLED_BYTES, dir=place))
            estimates, seconds = self._estimates(item, file)
            if self.settings.save_audio:
                self._save(folder, name, item, estimates)
                if "track" in batch:
                    write_track(folder / "reference" / name, batch["track"])
            if self.settings.listening_test:
                whole = joined(list(self._blocks(item, estimates)))
                stimuli = folder / "listening" / name
                write_stimuli(stimuli, self.sources, whole.references, whole.methods, self.rate)
            still_open = stack.pop_all()

        def judge() -> ItemResult:
            with still_open:
                result = self._judge(name, item, estimates)
            result.track = batch.get("track")
            result.given_mixture = batch.get("given_mixture", False)
            result.speed = item.length / self.rate, seconds
            return result

        return judge

    def __call__(self, batch: Batch, folder: Path) -> ItemResult:
        """Score a batch of one item."""
        return self.separate(batch, folder)()
