"""Scoring one item, block by block, with every measure that was asked for."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from priorsep.metrics import bss_eval, separation, speech, spread
from priorsep.metrics.blocks import Block, joined
from priorsep.metrics.fingerprints import Fingerprint, RunningFingerprint
from priorsep.metrics.lag import RunningLags
from priorsep.metrics.separation import Row, RunningScores
from priorsep.report.page import item_section

EXCERPT_SECONDS = 10
DEFINITIONS = (
    separation.DEFINITIONS | bss_eval.DEFINITIONS | speech.DEFINITIONS | spread.DEFINITIONS
) | {"damaged_sdr": "SDR where damaged: that of the samples which the measurement changed"}


@dataclass
class ItemResult:
    """One item's scores.

    Attributes:
        name: The item's.
        rows: One for each method and source.
        museval: Its frames, in museval's JSON layout.
        section: Its part of the listening page.
        speed: Its length, and the time that separating it took, in seconds.
        sums: The sources that are sums of others, and so stay out of the mean over all.
        fingerprints: Of the mixture and of each reference.
        formats: The references' rates in Hz and numbers of channels.
        museval_mean: Tables show the mean over items of museval's measures, and not the median.
        track: What it is an excerpt of, if it is one.
        given_mixture: Whether its mixture is a file of the data set, and not the references' sum.
        lags: The seconds by which the tested method's shifted estimates are late, by source.
    """

    name: str
    rows: list[Row] = field(default_factory=list)
    museval: dict[str, Any] | None = None
    section: str | None = None
    speed: tuple[float, float] | None = None
    sums: set[str] = field(default_factory=set)
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)
    formats: set[tuple[int, int]] = field(default_factory=set)
    museval_mean: bool = False
    track: str | None = None
    given_mixture: bool = False
    lags: dict[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """Return JSON values."""
        return vars(self) | {"sums": sorted(self.sums), "formats": sorted(self.formats)}

    @classmethod
    def from_json(cls, plain: dict[str, Any]) -> "ItemResult":
        """Return what `to_json` was given."""
        result = cls(**plain)
        result.sums = set(plain["sums"])
        result.formats = set(map(tuple, plain["formats"]))
        result.speed = plain["speed"] and tuple(plain["speed"])
        return result

    def leave_out(self, sources: Collection[str]) -> None:
        """Count the references of `sources` as silent, which leaves them without scores."""
        for row in self.rows:
            if row["source"] in sources:
                row.update(dict.fromkeys(row.keys() & DEFINITIONS), status="silent_reference")
        self.lags = {source: lag for source, lag in self.lags.items() if source not in sources}
        if self.museval:
            targets = self.museval["targets"]
            self.museval["targets"] = [t for t in targets if t["name"] not in sources]

    def _take_frames(self, other: "ItemResult", sources: Collection[str]) -> None:
        if self.museval and other.museval:
            kept = [t for t in self.museval["targets"] if t["name"] not in sources]
            taken = [t for t in other.museval["targets"] if t["name"] in sources]
            self.museval["targets"] = kept + taken

    def take(self, other: "ItemResult", sources: Collection[str]) -> None:
        """Replace all that concerns `sources` by what another scoring of the item found."""
        pairs = zip(self.rows, other.rows, strict=True)
        self.rows = [theirs if own["source"] in sources else own for own, theirs in pairs]
        self.fingerprints |= {source: other.fingerprints[source] for source in sources}
        self.formats |= other.formats
        self.lags = {source: lag for source, lag in self.lags.items() if source not in sources}
        self.lags |= {source: lag for source, lag in other.lags.items() if source in sources}
        self._take_frames(other, sources)

    def add_pair(self, pair: "ItemResult", as_sisec: bool = False) -> None:
        """Add what is new in the result for one source against the sum of the rest.

        That is a two-source problem of its own. With `as_sisec`, the one source's museval scores
        are those of the pair too, as `museval.eval_mus_track` has it for the vocals.
        """
        new = {row["source"] for row in pair.rows} - {row["source"] for row in self.rows}
        self.sums |= new & {pair.rows[-1]["source"]}
        self.rows += [row for row in pair.rows if row["source"] in new]
        self.fingerprints = pair.fingerprints | self.fingerprints
        self.formats |= pair.formats
        self._take_frames(pair, {row["source"] for row in pair.rows} if as_sisec else new)
        paired = {(row["method"], row["source"]): row for row in pair.rows if as_sisec}
        for row in self.rows:
            theirs = paired.get((row["method"], row["source"]), {})
            row.update({key: theirs[key] for key in bss_eval.DEFINITIONS if key in theirs})


@dataclass(frozen=True)
class Measures:
    """The measures beyond the energy ratios. They need a whole item in memory.

    Attributes:
        museval_window: In seconds. None skips museval.
        speech: The sources that get PESQ and ESTOI. None skips them.
    """

    museval_window: float | None = None
    speech: Collection[str] | None = None


class Excerpt:
    """Keeps the middle of an item of about `length` samples, for the listening page."""

    def __init__(self, length: int, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.size = EXCERPT_SECONDS * sample_rate
        self.start = max(0, (length - self.size) // 2)
        self._kept: list[Block] = []

    def watch(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Pass the blocks on."""
        position = 0
        for block in blocks:
            first = max(0, self.start - position)
            stop = self.start + self.size - position
            position += block.mixture.shape[-1]
            if first < min(stop, block.mixture.shape[-1]):
                tested = next(iter(block.methods.values()))
                parts = (x[..., first:stop] for x in (block.references, block.mixture, tested))
                references, mixture, estimates = parts
                draws = None if block.draws is None else block.draws[..., first:stop]
                self._kept.append(Block(references, mixture, {"tested": estimates}, draws=draws))
            yield block

    def section(self, result: ItemResult) -> str | None:
        """Render the tested method's stems, with their scores from `result`."""
        if not self._kept:
            return None
        kept = joined(self._kept)
        rows = result.rows[: len(kept.references)]
        signals = kept.methods["tested"], kept.references, kept.mixture
        others = None if kept.draws is None else kept.draws[1:]
        return item_section(result.name, rows, *signals, self.sample_rate, self.start, others)


def _add_museval(
    result: ItemResult, sources: Sequence[str], whole: Block, sample_rate: int, window: float
) -> None:
    for method, estimates in whole.methods.items():
        scores, frames = bss_eval.bss_eval(
            sources, estimates, whole.references, sample_rate, window
        )
        result.museval = result.museval or frames
        rows = [row for row in result.rows if row["method"] == method]
        for row, more in zip(rows, scores, strict=True):
            row.update(more)


def _add_speech(
    result: ItemResult, sources: Sequence[str], whole: Block, rate: int, chosen: Collection[str]
) -> None:
    for row in result.rows:
        index = sources.index(row["source"])
        if row["source"] not in chosen or row["status"] == "silent_reference":
            row.update(dict.fromkeys(speech.DEFINITIONS))
        elif row["status"] == "silent_estimate":
            row.update(speech.WORST)
        else:
            estimate = whole.methods[row["method"]][index]
            row.update(speech.speech_scores(estimate, whole.references[index], rate))


def _add_spread(result: ItemResult, frames: Tensor) -> None:
    """Give the tested method's rows, which come first, the measures of the draws' spread."""
    for row in result.rows:
        row.update(dict.fromkeys(spread.DEFINITIONS))
    for row, scores in zip(result.rows, spread.spread_scores(frames), strict=False):
        if row["status"] != "silent_reference":
            row.update(scores)


def judge_blocks(
    name: str,
    sources: Sequence[str],
    blocks: Iterable[Block],
    sample_rate: int,
    measures: Measures = Measures(),
) -> ItemResult:
    """Score each method in an item's blocks, of which the first is the longest."""
    blocks = iter(blocks)
    first = next(blocks)
    methods = list(first.methods)
    result = ItemResult(name, formats={(sample_rate, len(first.mixture))})
    scores = RunningScores(sources, len(methods))
    lags = RunningLags(len(sources), first.mixture.shape[-1])
    fingerprints = {source: RunningFingerprint() for source in ["mixture", *sources]}
    held = []
    frames = []
    for block in chain([first], blocks):
        scores.add(list(block.methods.values()), block.references, block.mixture)
        lags.add(block.methods[methods[0]], block.references)
        fingerprints["mixture"].add(block.mixture.numpy())
        for source, reference in zip(sources, block.references, strict=True):
            fingerprints[source].add(reference.numpy())
        if block.draws is not None and len(block.draws) > 1:
            signals = block.draws, block.references, block.mixture
            frames.append(spread.frame_energies(*signals, sample_rate))
        if measures != Measures():
            held.append(block)
    for index, method in enumerate(methods):
        result.rows += [{"method": method, "item": name} | row for row in scores.rows(index)]
    result.fingerprints = {source: running.result() for source, running in fingerprints.items()}
    for row, lag in zip(result.rows, lags.result(), strict=False):
        if lag and row["status"] == "ok":
            result.lags[row["source"]] = lag / sample_rate
    if frames:
        _add_spread(result, torch.cat(frames, -1))
    if held:
        whole = joined(held)
        held.clear()
        if measures.museval_window is not None:
            _add_museval(result, sources, whole, sample_rate, measures.museval_window)
        if measures.speech is not None:
            _add_speech(result, sources, whole, sample_rate, measures.speech)
    return result
