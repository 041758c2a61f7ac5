"""The scores of a method and its baselines over many items, and the files that report them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import Tensor

from priorsep.files import write_csv, write_json, write_text
from priorsep.metrics import bss_eval, separation
from priorsep.metrics._fingerprints import Fingerprint, fingerprint
from priorsep.metrics._identity import Identity, result_header
from priorsep.metrics.aggregation import summarise
from priorsep.metrics.separation import FLOOR, Row
from priorsep.report.page import item_section, listening_page
from priorsep.report.tables import markdown_table

DEFINITIONS = separation.DEFINITIONS | bss_eval.DEFINITIONS


@dataclass
class ItemResult:
    """One item's rows for every method, museval's frames, and its part of the page.

    `speed` is the item's length, and the time that separating it took, in seconds. `sums` names
    the rows that score a sum of other sources, and so stay out of the mean over all sources.
    `fingerprints` are those of the mixture and of each reference.
    """

    name: str
    rows: list[Row] = field(default_factory=list)
    museval: dict[str, Any] | None = None
    section: str | None = None
    speed: tuple[float, float] | None = None
    sums: set[str] = field(default_factory=set)
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)
    sample_rate: int | None = None

    def add_pair(self, pair: "ItemResult") -> None:
        """Add what is new in the result for one source against the sum of the rest.

        As in SiSEC, that is a two-source problem of its own.
        """
        new = {row["source"] for row in pair.rows} - {row["source"] for row in self.rows}
        self.sums |= new & {pair.rows[-1]["source"]}
        self.rows += [row for row in pair.rows if row["source"] in new]
        self.fingerprints = pair.fingerprints | self.fingerprints
        if self.museval and pair.museval:
            self.museval["targets"] += [t for t in pair.museval["targets"] if t["name"] in new]


def judge(
    name: str,
    sources: Sequence[str],
    methods: Mapping[str, Tensor],
    references: Tensor,
    mixture: Tensor,
    sample_rate: int,
    museval_window: float | None = None,
    listen: bool = False,
) -> ItemResult:
    """Score each method's (source, channel, time) estimates. The first is the one under test.

    Args:
        name: The item's.
        sources: Names along the source axis.
        methods: Estimates by the method's name.
        references: (source, channel, time).
        mixture: (channel, time).
        sample_rate: In Hz.
        museval_window: In seconds. None skips museval, which is slow.
        listen: Also render spectrograms and players.
    """
    result = ItemResult(name, sample_rate=sample_rate)
    for source, signal in zip(["mixture", *sources], [mixture, *references], strict=True):
        result.fingerprints[source] = fingerprint(signal.detach().cpu().float().numpy())
    for method, estimates in methods.items():
        rows = separation.score_item(sources, estimates, references, mixture)
        if museval_window is not None:
            more, frames = bss_eval.bss_eval(
                sources, estimates, references, sample_rate, museval_window
            )
            rows = [row | extra for row, extra in zip(rows, more, strict=True)]
            result.museval = result.museval or frames
        if listen and not result.rows:
            result.section = item_section(name, rows, estimates, references, mixture, sample_rate)
        result.rows += [{"method": method, "item": name} | row for row in rows]
    return result


class Scoreboard:
    """Aggregates item results. The first method in them is the one under test."""

    def __init__(self, results: Iterable[ItemResult], identity: Identity | None = None) -> None:
        self.identity = identity
        self.results = sorted(results, key=lambda result: result.name)
        self.rows = [row for result in self.results for row in result.rows]
        self.measures = [measure for measure in DEFINITIONS if measure in self.rows[0]]

    @cached_property
    def methods(self) -> dict[str, dict[str, Any]]:
        """For each method: its rows, its summary by source, and its summary over all sources."""
        methods = {}
        sums = {(result.name, source) for result in self.results for source in result.sums}
        for method in dict.fromkeys(row["method"] for row in self.rows):
            rows = [row for row in self.rows if row["method"] == method]
            by_source = {
                source: summarise([row for row in rows if row["source"] == source], self.measures)
                for source in dict.fromkeys(row["source"] for row in rows)
            }
            parts = [row for row in rows if (row["item"], row["source"]) not in sums]
            overall = summarise(parts, self.measures)
            methods[method] = {"items": rows, "summary": by_source, "overall": overall}
        return methods

    def to_json(self) -> dict[str, Any]:
        """Return the tested method's `items`, `summary` and `overall`, and the `baselines`."""
        (name, tested), *baselines = self.methods.items()
        definitions = {measure: DEFINITIONS[measure] for measure in self.measures}
        extras = {"baselines": dict(baselines), "definitions": definitions}
        fingerprints = {result.name: result.fingerprints for result in self.results}
        header = result_header("separation", self.identity, fingerprints)
        return header | {"method": name} | tested | extras

    def labelled_rows(self) -> list[Row]:
        """Return every item's rows, each with the models, the seed and the data."""
        columns = self.identity.columns() if self.identity else {}
        return [row | columns for row in self.rows]

    def times_real_time(self) -> float | None:
        """Return the seconds of audio that one process separated in a second, if it was timed."""
        timed = [result.speed for result in self.results if result.speed]
        return sum(audio for audio, _ in timed) / sum(took for _, took in timed) if timed else None

    def table(self) -> list[Row]:
        """Return the summary as text cells, one row for each method and source."""

        def cell(measure: str, statistics: Mapping[str, Any]) -> str:
            kind = "median" if measure in bss_eval.DEFINITIONS else "mean"
            value, interval = statistics[kind], statistics[f"{kind}_ci95"]
            bounds = " [{:z.1f}, {:z.1f}]".format(*interval) if interval else ""
            return "n/a" if value is None else f"{value:z.2f}{bounds}"

        return [
            {"method": method, "source": source, "items": summary["si_sdr"]["count"]}
            | {DEFINITIONS[m].split(":")[0]: cell(m, summary[m]) for m in self.measures}
            for method, scores in self.methods.items()
            for source, summary in [*scores["summary"].items(), ("(all)", scores["overall"])]
        ]

    def notes(self) -> list[str]:
        """Return what the table's reader must know: definitions, aggregation and silences."""
        overall = next(iter(self.methods.values()))["overall"]
        medians = " (museval: the median)" if self.results[0].museval else ""
        sums = ", ".join(sorted({source for result in self.results for source in result.sums}))
        return [
            f"In dB: the mean over items{medians} and its 95% bootstrap interval",
            *(DEFINITIONS[measure] for measure in self.measures),
            f"Silent references, left out: {overall['silent_references']}. Silent estimates, "
            f"scored as failures ({FLOOR:g} dB SI-SDR): {overall['silent_estimates']}",
            *([f"Sums of other sources, left out of (all): {sums}"] if sums else []),
        ]

    def markdown(self) -> str:
        """Return the table and its notes."""
        caption = f"{self.identity.caption()}\n\n" if self.identity else ""
        notes = "".join(f"- {note}.\n" for note in self.notes())
        return f"{caption}{markdown_table(self.table())}\n{notes}"

    def page(self) -> str:
        """Return the self-contained listening page."""
        sections = [result.section for result in self.results if result.section]
        caption = [self.identity.caption()] if self.identity else []
        return listening_page(self.table(), caption + self.notes(), sections, len(self.results))

    def write_museval(self, folder: Path) -> None:
        """Write museval's JSON for each item that has one."""
        for result in self.results:
            if result.museval is not None:
                write_json(folder / f"{result.name}.json", result.museval)

    def write(self, folder: Path) -> None:
        """Write scores.json, scores.csv, summary.md and, where made, museval/ and report.html."""
        write_json(folder / "scores.json", self.to_json())
        write_csv(folder / "scores.csv", self.labelled_rows())
        write_text(folder / "summary.md", self.markdown())
        self.write_museval(folder / "museval")
        if any(result.section for result in self.results):
            write_text(folder / "report.html", self.page())
