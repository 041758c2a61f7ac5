"""Scoring one item's files. Each reference keeps its own rate and channels."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from priorsep.audio.reading import AudioFile
from priorsep.audio.resampling import resample_blocks
from priorsep.commands.evaluation.items import Item
from priorsep.commands.evaluation.pairing import NoEstimateError, plan_problems
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError
from priorsep.metrics.blocks import (
    Block,
    block_size,
    evenly,
    with_draws,
    with_ideal_mask,
    with_mixture,
)
from priorsep.metrics.identity import read_track
from priorsep.metrics.judging import Excerpt, ItemResult, Measures, judge_blocks
from priorsep.names import key, left_out_of, named_like_sums

SLACK_SECONDS = 0.2  # Codecs and framing change a length by less than this.
MASK_SECONDS = 0.1  # Rough length of the ideal mask's window.


class Format(NamedTuple):
    """A rate in Hz, and a number of channels."""

    rate: int
    channels: int


def _format_of(files: Iterable[AudioFile]) -> Format:
    """Return the format that loses nothing of any of the files."""
    rates, channels = zip(*((file.sample_rate, file.channels) for file in files), strict=True)
    return Format(max(rates), max(channels))


def _converted(file: AudioFile, wanted: Format) -> Iterator[Tensor]:
    if 1 not in (file.channels, wanted.channels) and file.channels != wanted.channels:
        raise UserError(
            f"{file.path}: it has {file.channels} channels, not {wanted.channels}; convert it"
        )
    blocks = file.blocks()
    if file.channels > wanted.channels:
        blocks = (block.mean(0, keepdim=True) for block in blocks)
    if file.sample_rate != wanted.rate:
        blocks = resample_blocks(blocks, file.sample_rate, wanted.rate)
    return (block.expand(wanted.channels, -1) for block in blocks)


def _in_step(
    files: Iterable[AudioFile], wanted: Format, size: int
) -> Iterator[Mapping[AudioFile, Tensor]]:
    """Yield each file's next (channel, `size`) samples: fewer at its end, and none after it."""
    streams = {file: evenly(_converted(file, wanted), size) for file in files}
    for blocks in zip_longest(*streams.values(), fillvalue=torch.zeros(wanted.channels, 0)):
        yield dict(zip(streams, blocks, strict=True))


def _totals(
    read: Mapping[AudioFile, Tensor], groups: Sequence[Sequence[AudioFile]], length: int
) -> Tensor:
    """Return the (group, channel, time) sums of files' blocks, cut or padded to `length` samples.

    The sums are taken in float64, so that the files' order does not show in them.
    """
    sums = torch.zeros(len(groups), len(read[groups[0][0]]), length, dtype=torch.float64)
    for total, files in zip(sums, groups, strict=True):
        for file in files:
            total[:, : read[file].shape[1]] += read[file][:, :length]
    return sums.float()


@dataclass(frozen=True)
class Options:
    """What to score beyond the estimates' energy ratios.

    Attributes:
        baselines: Also score the mixture and the ideal ratio mask.
        museval_window: In seconds. None skips museval.
        speech: Add PESQ and ESTOI.
        speech_sources: The keys of the sources that get them; empty for all.
        names: By a reference's key, what its source is called in all items.
    """

    baselines: bool
    museval_window: float | None
    speech: bool
    speech_sources: Sequence[str]
    names: Mapping[str, str]

    def measures(self, sources: Sequence[str]) -> Measures:
        """Return the measures for an item's sources."""
        chosen = [s for s in sources if not self.speech_sources or key(s) in self.speech_sources]
        return Measures(self.museval_window, chosen if self.speech else None)


@dataclass
class Scored:
    """An item's result, the files that it draws on, and the estimates that lost something."""

    result: ItemResult
    references: set[Path]
    estimates: set[Path] = field(default_factory=set)
    reduced: set[Path] = field(default_factory=set)


class _Sums(NamedTuple):
    """The files whose sums are one source's reference and its estimate, or each of its draws."""

    references: list[AudioFile]
    estimates: list[list[AudioFile]]


def _check_length(
    files: Sequence[AudioFile], references: Sequence[AudioFile], seconds: Mapping[AudioFile, float]
) -> None:
    """Refuse a sum of `files` that ends before the sum of `references`."""
    file = max(files, key=seconds.__getitem__)
    reference = max(references, key=seconds.__getitem__)
    if seconds[reference] - seconds[file] > SLACK_SECONDS:
        raise UserError(
            f"{file.path}: it lasts {seconds[file]:.2f} s and {reference.path} "
            f"{seconds[reference]:.2f} s; give aligned files"
        )


def _blocks(
    problem: Sequence[_Sums], mixture: Sequence[AudioFile], wanted: Format, size: int, draws: bool
) -> Iterator[Block]:
    """Yield blocks up to the item's end, and then check all lengths.

    As in a test, an item is as long as the longest of its references and its mixture, and a
    shorter reference ends in silence.
    """
    references = [file for sums in problem for file in sums.references]
    estimates = [file for sums in problem for files in sums.estimates for file in files]
    given = [*mixture, *references]
    samples: Counter[AudioFile] = Counter()
    for read in _in_step([*given, *estimates], wanted, size):
        samples.update({file: block.shape[1] for file, block in read.items()})
        if length := max(read[file].shape[1] for file in given):
            true = _totals(read, [sums.references for sums in problem], length)
            guessed = torch.stack([_totals(read, sums.estimates, length) for sums in problem], 1)
            (mixed,) = _totals(read, [mixture], length)
            yield Block(true, mixed, {"estimates": guessed if draws else guessed[0]})
    seconds = {file: count / wanted.rate for file, count in samples.items()}
    for sums in problem:
        for files in sums.estimates:
            _check_length(files, sums.references, seconds)
    _check_length(given, estimates, seconds)
    _check_length(mixture, references, seconds)


def _score_problem(
    name: str,
    problem: Mapping[str, _Sums],
    mixture: Sequence[AudioFile],
    options: Options,
    listen: bool,
    draws: bool,
) -> ItemResult:
    """Score all sources once in each reference's format, and keep each one's own scores."""
    sources = list(problem)
    formats = {source: _format_of(sums.references) for source, sums in problem.items()}
    first, *others = sorted(set(formats.values()), reverse=True)
    given = [*mixture, *(file for sums in problem.values() for file in sums.references)]
    seconds = max(file.frames / file.sample_rate for file in given)
    excerpt = Excerpt(round(seconds * first.rate), first.rate)

    def score(wanted: Format) -> ItemResult:
        stft = Stft.lasting(MASK_SECONDS, wanted.rate)
        blocks = _blocks(list(problem.values()), mixture, wanted, block_size(stft), draws)
        blocks = with_draws(blocks)
        if listen and wanted == first:
            blocks = excerpt.watch(blocks)
        if options.baselines:
            blocks = with_ideal_mask(with_mixture(blocks), stft)
        own = [source for source in sources if formats[source] == wanted]
        return judge_blocks(name, sources, blocks, wanted.rate, options.measures(own))

    result = score(first)
    for wanted in others:
        result.take(score(wanted), [source for source in sources if formats[source] == wanted])
    result.section = excerpt.section(result)
    return result


def score_files(name: str, truth: Item, guess: Item, options: Options, listen: bool) -> Scored:
    """Score the stems of `guess` against those of `truth`. With `listen`, render them too."""
    true_stems = truth.stems()
    draws = guess.draws
    guessed_stems, *other_draws = all_draws = [item.stems() for item in draws or [guess]]
    for draw, stems in zip(draws[1:], other_draws, strict=True):
        if odd := stems.keys() ^ guessed_stems.keys():
            raise UserError(
                f"only one of {draws[0].path} and {draw.path} has {min(odd)}; separate it again"
            )
    if not true_stems:
        raise UserError(f"{truth.path}: only a mixture; add the sources' references")
    true = {k: stem.open() for k, stem in true_stems.items()}
    try:
        problems = plan_problems(list(true), list(guessed_stems), named_like_sums(true))
    except NoEstimateError as error:
        missing = true_stems[error.args[0]].name
        present = ", ".join(guessed_stems) or "none"
        raise UserError(f"{guess.path}: no estimate of {missing}; it has {present}") from None
    targets = [target for problem in problems for target in problem]
    needed = dict.fromkeys(k for target in targets for k in target.estimates)
    guessed = [{k: stems[k].open() for k in needed} for stems in all_draws]
    mixture = [stem.open() for stem in truth.mixtures()[:1]]
    mixture = mixture or [true[k] for target in problems[0] for k in target.references]
    named = guessed_stems | true_stems
    scored = None
    for problem in problems:
        files = {
            options.names.get(target.name, named[target.name].name): _Sums(
                [true[k] for k in target.references],
                [[draw[k] for k in target.estimates] for draw in guessed],
            )
            for target in problem
        }
        result = _score_problem(
            name, files, mixture, options, listen and scored is None, bool(draws)
        )
        if scored is None:
            scored = Scored(result, {file.path for file in mixture})
        else:
            rest = problem[1].estimates
            is_given = len(rest) == 1 and left_out_of(rest[0], ["vocals"]) is not None
            scored.result.add_pair(result, as_sisec=is_given)
        for references, sums in files.values():
            estimates = [file for parts in sums for file in parts]
            rate, channels = _format_of(references)
            scored.references |= {file.path for file in references}
            scored.estimates |= {file.path for file in estimates}
            scored.reduced |= {
                file.path
                for file in estimates
                if file.sample_rate > rate or file.channels > channels
            }
    assert scored is not None
    scored.result.track = read_track(truth.path)
    scored.result.given_mixture = bool(truth.mixtures())
    return scored
