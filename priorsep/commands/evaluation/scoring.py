"""Scoring one item's files. Each reference keeps its own rate, channels and length."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import torch

from priorsep.audio.reading import AudioFile
from priorsep.commands.evaluation.items import Item
from priorsep.commands.evaluation.signals import Format, format_of, in_step, total
from priorsep.commands.pairing import NoEstimateError, key, left_out_of, plan_problems
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError
from priorsep.metrics.blocks import BLOCK, Block, block_size, with_ideal_mask, with_mixture
from priorsep.metrics.judging import Excerpt, ItemResult, Measures, judge_blocks

SLACK_SECONDS = 0.2  # Codecs and framing change a length by less than this.
MASK_SECONDS = 0.1  # Rough length of the ideal mask's window.


@dataclass(frozen=True)
class Options:
    """What to score beyond the estimates' energy ratios.

    Attributes:
        baselines: Also score the mixture and the ideal ratio mask.
        museval_window: In seconds. None skips museval.
        speech: Add PESQ and ESTOI.
        speech_sources: The keys of the sources that get them. Default: all.
    """

    baselines: bool = True
    museval_window: float | None = None
    speech: bool = False
    speech_sources: Sequence[str] = ()

    def measures(self, sources: Sequence[str]) -> Measures:
        """Return the measures for an item's sources."""
        chosen = [s for s in sources if not self.speech_sources or key(s) in self.speech_sources]
        return Measures(self.museval_window, chosen if self.speech else None)


@dataclass
class Scored:
    """An item's result, the files that it draws on, and the estimates that lost something."""

    result: ItemResult
    used: set[Path]
    reduced: set[Path] = field(default_factory=set)


class _Sums(NamedTuple):
    """The files whose sums are one source's reference and its estimate."""

    references: list[AudioFile]
    estimates: list[AudioFile]


def _check_length(
    files: Sequence[AudioFile], references: Sequence[AudioFile], seconds: Mapping[AudioFile, float]
) -> None:
    file = max(files, key=seconds.__getitem__)
    reference = max(references, key=seconds.__getitem__)
    if abs(seconds[file] - seconds[reference]) > SLACK_SECONDS:
        raise UserError(
            f"{file.path}: it lasts {seconds[file]:.2f} s and the reference "
            f"{reference.path.name} {seconds[reference]:.2f} s; give aligned files"
        )


def _blocks(
    problem: Sequence[_Sums], mixture: Sequence[AudioFile], wanted: Format, size: int
) -> Iterator[Block]:
    """Yield blocks up to the end of the longest reference, and then check all lengths."""
    references = [file for sums in problem for file in sums.references]
    estimates = [file for sums in problem for file in sums.estimates]
    samples: Counter[AudioFile] = Counter()
    for read in in_step([*references, *estimates, *mixture], wanted, size):
        samples.update({file: block.shape[1] for file, block in read.items()})
        lengths = [max(read[file].shape[1] for file in sums.references) for sums in problem]
        if length := max(lengths):
            true = [total([read[file] for file in sums.references], length) for sums in problem]
            guessed = [total([read[file] for file in sums.estimates], length) for sums in problem]
            mixed = total([read[file] for file in mixture], length)
            yield Block(torch.stack(true), mixed, {"estimates": torch.stack(guessed)}, lengths)
    seconds = {file: count / wanted.rate for file, count in samples.items()}
    for sums in problem:
        _check_length(sums.estimates, sums.references, seconds)
    _check_length(mixture, references, seconds)


def _score_problem(
    name: str,
    problem: Mapping[str, _Sums],
    mixture: Sequence[AudioFile],
    options: Options,
    listen: bool,
) -> ItemResult:
    """Score all sources once in each reference's format, and keep each one's own scores."""
    sources = list(problem)
    formats = {source: format_of(sums.references) for source, sums in problem.items()}
    first, *others = sorted(set(formats.values()), reverse=True)
    seconds = max(f.frames / f.sample_rate for sums in problem.values() for f in sums.references)
    excerpt = Excerpt(round(seconds * first.rate), first.rate)

    def score(wanted: Format) -> ItemResult:
        stft = Stft.lasting(MASK_SECONDS, wanted.rate)
        blocks = _blocks(list(problem.values()), mixture, wanted, block_size(stft))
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


def _named_like_sums(references: Mapping[str, AudioFile]) -> set[str]:
    """Return the references that are named like sums, but do not contain the other sources."""
    lacking = {stem: left_out_of(stem, references) for stem in references}
    found = set()
    for stem, source in lacking.items():
        parts = [file for name, file in references.items() if name != source and not lacking[name]]
        if not (source and parts):
            continue
        whole = references[stem]
        before = after = 0.0
        for read in in_step([whole, *parts], format_of([whole, *parts]), BLOCK):
            length = max(block.shape[1] for block in read.values())
            signal = total([read[whole]], length).double()
            before += float(signal.square().sum())
            after += float((signal - total([read[file] for file in parts], length)).square().sum())
        # Taking away what a sum contains leaves less; taking away anything else, more.
        if after > 1.002 * before:
            found.add(stem)
    return found


def score_files(name: str, truth: Item, guess: Item, options: Options, listen: bool) -> Scored:
    """Score the stems of `guess` against those of `truth`. With `listen`, render them too."""
    true_stems = truth.stems()
    guessed_stems = guess.stems()
    if not true_stems:
        raise UserError(f"{truth.path}: only a mixture; add the sources' references")
    true = {k: stem.open() for k, stem in true_stems.items()}
    try:
        problems = plan_problems(list(true), list(guessed_stems), _named_like_sums(true))
    except NoEstimateError as error:
        missing = true_stems[error.args[0]].name
        present = ", ".join(guessed_stems) or "none"
        raise UserError(f"{guess.path}: no estimate of {missing}; it has {present}") from None
    targets = [target for problem in problems for target in problem]
    guessed = {k: guessed_stems[k].open() for target in targets for k in target.estimates}
    mixture = [stem.open() for stem in truth.mixtures()[:1]]
    mixture = mixture or [true[k] for target in problems[0] for k in target.references]
    named = guessed_stems | true_stems
    scored = None
    for problem in problems:
        files = {
            named[target.name].name: _Sums(
                [true[k] for k in target.references], [guessed[k] for k in target.estimates]
            )
            for target in problem
        }
        result = _score_problem(name, files, mixture, options, listen and scored is None)
        if scored is None:
            scored = Scored(result, {file.path for file in mixture})
        else:
            rest = problem[1].estimates
            is_given = len(rest) == 1 and left_out_of(rest[0], ["vocals"]) is not None
            scored.result.add_pair(result, as_sisec=is_given)
        for references, estimates in files.values():
            rate, channels = format_of(references)
            scored.used |= {file.path for file in references + estimates}
            scored.reduced |= {
                file.path
                for file in estimates
                if file.sample_rate > rate or file.channels > channels
            }
    assert scored is not None
    return scored
