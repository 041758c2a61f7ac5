"""The scores of a method and its baselines over many items, and the files that report them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from priorsep.files import write_csv, write_json, write_text
from priorsep.metrics import bss_eval, speech
from priorsep.metrics.identity import Identity, result_header
from priorsep.metrics.judging import DEFINITIONS, ItemResult
from priorsep.metrics.separation import FLOOR, Row
from priorsep.metrics.statistics import describe
from priorsep.report.page import listening_page
from priorsep.report.tables import markdown_table, mixtures_note, some_of

#: The measures that are not in dB.
UNITLESS = (*speech.DEFINITIONS, "spread_correlation")


def _title(measure: str) -> str:
    return DEFINITIONS[measure].split(":")[0]


def museval_paths(folder: Path, item: str) -> list[Path]:
    """Return where an item's frames go: `<item>.json`.

    `EvalStore.add_eval_dir` reads only the folder `test`. So an item whose name does not begin with
    its split gets a copy there.
    """
    has_split = item.startswith(("train/", "validation/", "test/"))
    return [
        place / f"{item}.json" for place in ([folder] if has_split else [folder, folder / "test"])
    ]


class Scoreboard:
    """Aggregates item results. The first method in them is the one under test.

    `failed` says by item why it has no result.
    """

    def __init__(
        self,
        results: Iterable[ItemResult],
        identity: Identity | None = None,
        failed: Mapping[str, str] | None = None,
    ) -> None:
        self.identity = identity
        self.failed = failed or {}
        self.results = sorted(results, key=lambda result: result.name)
        self.rows = [row for result in self.results for row in result.rows]
        self.measures = [measure for measure in DEFINITIONS if measure in self.rows[0]]
        self.mixtures = {r.name: "given" if r.given_mixture else "summed" for r in self.results}
        self.tracks = {result.name: result.track for result in self.results if result.track}
        self._medians = {} if self.results[0].museval_mean else bss_eval.DEFINITIONS

    def _headline(
        self, measure: str, summary: Mapping[str, Any]
    ) -> tuple[float | None, list[float] | None]:
        """Return the figure that tables show, and its interval: SiSEC's median, or the mean."""
        kind = "median" if measure in self._medians else "mean"
        return summary[measure][kind], summary[measure][f"{kind}_ci95"]

    def _summary(self, rows: Sequence[Row]) -> dict[str, Any]:
        """Aggregate rows over items. An item with several rows counts once, with their mean."""
        summary: dict[str, Any] = {}
        for measure in self.measures:
            by_item: dict[str, list[float]] = {}
            for row in rows:
                if row.get(measure) is not None:
                    by_item.setdefault(row["item"], []).append(row[measure])
            tracks = [self.tracks.get(item, item) for item in by_item]
            summary[measure] = describe(list(map(fmean, by_item.values())), tracks)
        for status in ("silent_reference", "silent_estimate"):
            summary[f"{status}s"] = sum(row["status"] == status for row in rows)
        return summary

    @cached_property
    def methods(self) -> dict[str, dict[str, Any]]:
        """For each method: its rows, its summary by source, and its summary over all sources."""
        methods = {}
        sums = {(result.name, source) for result in self.results for source in result.sums}
        for method in dict.fromkeys(row["method"] for row in self.rows):
            rows = [row for row in self.rows if row["method"] == method]
            by_source = {
                source: self._summary([row for row in rows if row["source"] == source])
                for source in dict.fromkeys(row["source"] for row in rows)
            }
            parts = [row for row in rows if (row["item"], row["source"]) not in sums]
            overall = self._summary(parts)
            methods[method] = {"items": rows, "summary": by_source, "overall": overall}
        return methods

    def to_json(self) -> dict[str, Any]:
        """Return the tested method's `items`, `summary` and `overall`, and the `baselines`."""
        (name, tested), *baselines = self.methods.items()
        definitions = {measure: DEFINITIONS[measure] for measure in self.measures}
        sums = [[result.name, source] for result in self.results for source in sorted(result.sums)]
        extras = {
            "baselines": dict(baselines),
            "definitions": definitions,
            "sums": sums,
            "mixtures": self.mixtures,
            "lags": {result.name: result.lags for result in self.results if result.lags},
            "failed": [{"item": item, "reason": reason} for item, reason in self.failed.items()],
        }
        fingerprints = {result.name: result.fingerprints for result in self.results}
        header = result_header("separation", self.identity, fingerprints, self.tracks)
        return header | {"method": name} | tested | extras

    def labelled_rows(self) -> list[Row]:
        """Return every item's rows, each with the models, the seed and the data."""
        columns = self.identity.columns() if self.identity else {}
        return [row | columns for row in self.rows]

    def times_real_time(self) -> float | None:
        """Return the seconds of audio that one process separated in a second, if it was timed."""
        timed = [result.speed for result in self.results if result.speed]
        return sum(audio for audio, _ in timed) / sum(took for _, took in timed) if timed else None

    def _lines(self) -> list[tuple[Row, Mapping[str, Any]]]:
        """Return the labels and the summary of each line of the table."""
        return [
            ({"method": method, "source": source, "items": summary["si_sdr"]["count"]}, summary)
            for method, scores in self.methods.items()
            for source, summary in [*scores["summary"].items(), ("(all)", scores["overall"])]
        ]

    def table(self) -> list[Row]:
        """Return the summary as text cells, one row for each method and source.

        A measure that some of the row's items lack gives its own count.
        """

        def cell(measure: str, summary: Mapping[str, Any]) -> str:
            value, interval = self._headline(measure, summary)
            digits = 3 if measure in UNITLESS else 2
            ends = ", ".join(f"{end:z.{digits - 1}f}" for end in interval or ())
            count = summary[measure]["count"]
            own = "" if count == summary["si_sdr"]["count"] else f" (n = {count})"
            if value is None:
                return "n/a"
            return f"{value:z.{digits}f}" + (ends and f" [{ends}]") + own

        return [
            labels | {_title(measure): cell(measure, summary) for measure in self.measures}
            for labels, summary in self._lines()
        ]

    def numeric_table(self) -> list[Row]:
        """Return `table` as numbers, with further columns for each interval's ends and count."""
        rows = []
        for row, summary in self._lines():
            for measure in self.measures:
                value, interval = self._headline(measure, summary)
                low, high = interval or (None, None)
                title = _title(measure)
                row |= {title: value, f"{title} low": low, f"{title} high": high}
                row[f"{title} items"] = summary[measure]["count"]
            rows.append(row)
        return rows

    def headlines(self) -> dict[str, float]:
        """Return the tested method's scores by `<measure>` and `<measure>/<source>`."""
        tested = next(iter(self.methods.values()))
        parts = {"": tested["overall"]} | {f"/{s}": part for s, part in tested["summary"].items()}
        figures = {
            measure + suffix: self._headline(measure, part)[0]
            for suffix, part in parts.items()
            for measure in self.measures
            if measure != "mix_consistency"
        }
        return {name: value for name, value in figures.items() if value is not None}

    def warnings(self) -> list[str]:
        """Return what makes the scores less than they seem."""
        found = []
        shifted = [
            f"{result.name}/{source} is {1000 * abs(lag):.4g} ms {'late' if lag > 0 else 'early'}"
            for result in self.results
            for source, lag in result.lags.items()
        ]
        if shifted:
            found.append(f"Estimates score too low unless they are aligned: {some_of(shifted)}")
        if self.failed:
            count = f"{len(self.failed)} of {len(self.failed) + len(self.results)} items"
            found.append(f"{count} are missing from these scores: {some_of(self.failed)}")
        return found

    def notes(self) -> list[str]:
        """Return what the table's reader must know: definitions, aggregation and silences."""
        overall = next(iter(self.methods.values()))["overall"]
        medians = " (museval: the median)" if self.results[0].museval and self._medians else ""
        sums = ", ".join(sorted({source for result in self.results for source in result.sums}))
        unitless = " and ".join(_title(name) for name in self.measures if name in UNITLESS)
        units = f"In dB, except for {unitless}" if unitless else "In dB"
        tracks = len({self.tracks.get(result.name, result.name) for result in self.results})
        excerpts = f"Excerpts of one track count as one in an interval. Tracks: {tracks}"
        return [
            f"{units}: the mean over items{medians} and its 95% interval",
            mixtures_note(self.mixtures),
            *([excerpts] if tracks < len(self.results) else []),
            *(DEFINITIONS[measure] for measure in self.measures),
            f"Silent references, left out: {overall['silent_references']}. Silent estimates, "
            f"scored as failures ({FLOOR:g} dB SI-SDR): {overall['silent_estimates']}",
            *([f"Sums of other sources, left out of (all): {sums}"] if sums else []),
            *self.warnings(),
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

    def museval_files(self, folder: Path) -> dict[Path, dict[str, Any]]:
        """Return museval's JSON for each item that has one, by its `museval_paths`."""
        return {
            path: result.museval
            for result in self.results
            if result.museval is not None
            for path in museval_paths(folder, result.name)
        }

    def write(self, folder: Path) -> None:
        """Write scores.json, scores.csv, summary.md and, where made, museval/ and report.html."""
        write_json(folder / "scores.json", self.to_json())
        write_csv(folder / "scores.csv", self.labelled_rows())
        write_text(folder / "summary.md", self.markdown())
        for path, frames in self.museval_files(folder / "museval").items():
            write_json(path, frames)
        if any(result.section for result in self.results):
            write_text(folder / "report.html", self.page())
