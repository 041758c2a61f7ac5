"""The numbers of a comparison: each row's means, and its paired tests against one row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from priorsep.comparison.items import describe, track_names
from priorsep.comparison.results import ALL, Cell, Result
from priorsep.comparison.rows import Row
from priorsep.errors import UserError, check_choice
from priorsep.metrics import statistics
from priorsep.metrics.statistics import Estimate
from priorsep.report.tables import some_of

#: Each measure's name in a table, and its decimals.
MEASURES = {
    "si_sdri": ("SI-SDRi (dB)", 2),
    "si_sdr": ("SI-SDR (dB)", 2),
    "sdr": ("SDR (dB)", 2),
    "mix_consistency": ("mix consistency (dB)", 2),
    **{f"museval_{k}": (f"museval {k.upper()} (dB)", 2) for k in ("sdr", "isr", "sir", "sar")},
    "pesq": ("PESQ", 2),
    "estoi": ("ESTOI", 3),
    "psa": ("PSA", 3),
    "frame_f": ("frame F", 3),
    "note_f": ("note F", 3),
}
#: Shown unless others are asked for, as far as every tested method has them.
USUAL = ("si_sdri", "museval_sdr", "pesq", "estoi", "psa", "frame_f", "note_f", "loss")
CORRECTIONS = {"holm": "Holm's method", "fdr": "the Benjamini-Hochberg method"}


def choose_measures(results: Sequence[Result], asked: Sequence[str]) -> list[str]:
    """Return the measures that were asked for, or else the usual ones."""
    tested = [result for result in results if result.role == "method"]
    known = dict.fromkeys(measure for result in tested for measure in result.scores)
    shared = [measure for measure in known if all(measure in result.scores for result in tested)]
    for measure in asked:
        check_choice("measure", measure, [*known, *(m for m in MEASURES if m == measure)])
        if lacking := next((result for result in tested if measure not in result.scores), None):
            raise UserError(
                f"{lacking.path} has no {measure}; score it again with that measure, or choose "
                f"from: {', '.join(shared)}"
            )
    chosen = list(dict.fromkeys(asked)) or [m for m in USUAL if m in shared] or shared[:1]
    if not chosen:
        raise UserError("the results have no measure in common; compare them one by one")
    return chosen


@dataclass(frozen=True)
class Column:
    """A measure of one source, or its mean over all."""

    measure: str
    source: str

    @property
    def quantity(self) -> str:
        """The measure's name and unit."""
        return MEASURES.get(self.measure, (self.measure,))[0]

    @property
    def title(self) -> str:
        """With the source, if it is one."""
        return self.quantity if self.source == ALL else f"{self.quantity}, {self.source}"

    @property
    def decimals(self) -> int:
        return MEASURES.get(self.measure, ("", 4))[1]

    @property
    def has_median(self) -> bool:
        """SiSEC and the papers that follow it report museval's median over tracks."""
        return self.measure.startswith("museval")


@dataclass
class Entry:
    """One row's numbers in one column.

    Attributes:
        differences: From the reference row, for each item, as means over seeds.
    """

    score: Estimate
    median: float
    items: int
    difference: Estimate | None = None
    differences: list[float] = field(default_factory=list)
    p: float | None = None
    p_corrected: float | None = None


class Table:
    """Rows, columns and their entries. A row that lacks a column's scores has no entry there.

    Args:
        reference: The row that the others are tested against; None for no tests.
        correction: A key of `CORRECTIONS`. It covers all tests of the table.
        remarks: On what was left out before.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        columns: Sequence[Column],
        reference: Row | None,
        correction: str,
        remarks: Sequence[str],
    ) -> None:
        self.rows = rows
        self.columns = columns
        self.reference = reference
        self.correction = correction
        self.remarks = remarks
        self._item_sets: dict[int, list[Result]] = {}
        for row in rows:
            self._item_sets.setdefault(row.item_set, []).extend(row.results)
        self.tracks = {key: track_names(results) for key, results in self._item_sets.items()}
        self.entries = {
            (row, column): self._entry(row, column, cells)
            for row in rows
            for column in columns
            if (cells := row.cells(column.measure, column.source))
        }
        self.tests = [entry for entry in self.entries.values() if entry.p is not None]
        adjusted = statistics.corrected([entry.p or 0.0 for entry in self.tests], correction)
        for entry, p in zip(self.tests, adjusted, strict=True):
            entry.p_corrected = p

    def _tracks_of(self, row: Row, cells: set[Cell]) -> list[str]:
        return [self.tracks[row.item_set][item] for item in sorted({item for item, _ in cells})]

    def _entry(self, row: Row, column: Column, cells: set[Cell]) -> Entry:
        scores = row.matrix(column.measure, cells)
        estimate = statistics.mean_of(scores, self._tracks_of(row, cells))
        entry = Entry(estimate, float(np.median(scores.mean(0))), scores.shape[1])
        reference = self.reference
        if reference is None or reference is row:
            return entry
        if shared := cells & reference.cells(column.measure, column.source):
            own, other = (r.matrix(column.measure, shared) for r in (row, reference))
            entry.differences = (own.mean(0) - other.mean(0)).tolist()
            same_seeds = row.replicates().keys() == reference.replicates().keys()
            tracks = self._tracks_of(row, shared)
            entry.difference = statistics.difference(own, other, same_seeds, tracks)
            if row.role != "oracle":  # Testing an upper bound would only weaken the other tests.
                entry.p = entry.difference.p_value()
        return entry

    def data(self) -> str:
        """Return the data, the split and the channels."""
        lines = {key: describe(results) for key, results in self._item_sets.items()}
        if len(lines) == 1:
            return next(iter(lines.values()))
        return "; ".join(f"Items {key}: {line}" for key, line in lines.items())

    def method(self) -> list[str]:
        """Return the sentences that say what the numbers are."""
        seeds = [len(row.replicates()) for row in self.rows]
        over = "items and seeds" if max(seeds) > 1 else "items"
        sentences = [f"Means over {over}, ± half the width of their 95% confidence intervals"]
        if any(len(set(tracks.values())) < len(tracks) for tracks in self.tracks.values()):
            sentences.append("Excerpts of one track count as one, so a lone track has no interval")
        if min(seeds) == 1 < max(seeds):
            sentences.append("The interval of a row with one seed covers only the items")
        retested = [
            row.label
            for row, count in zip(self.rows, seeds, strict=True)
            if row.role == "method" and count > 1 and not row.retrained
        ]
        if retested:
            names = "; ".join(retested)
            sentences.append(f"Only the test's seed varies, and not the training's, in: {names}")
        if self.reference and len(self.rows) > 1:
            sentences.append(f"Differences are from {self.reference.label}, paired by item")
        if count := len(self.tests):
            adjusted = f", corrected for {count} tests by {CORRECTIONS[self.correction]}"
            sentences.append(
                "The p-values are of two-sided t-tests" + (adjusted if count > 1 else "")
            )
        if any(row.role == "oracle" for row in self.rows):
            sentences.append("An oracle uses the true sources")
        return sentences

    def warnings(self) -> list[str]:
        """Return what makes a number less than it seems."""
        found = list(self.remarks)
        for row in self.rows:
            if silent := sum(result.silent for result in row.results):
                found.append(f"{row.label}: {silent} silent estimates got the lowest score")
            if shifted := sorted({item for result in row.results for item in result.shifted}):
                found.append(f"{row.label}: estimates are shifted in time in {some_of(shifted)}")
            models = {result.origin.weights for result in row.results}
            if any(1 < len(set(part)) < len(models) for part in zip(*models, strict=False)):
                found.append(
                    f"{row.label}: some seeds share a model, whose retraining the interval omits"
                )
        missing = {row: self.missing_items(row) for row in self.rows}
        return [*found, *self._lacking(missing, "There are no scores of"), *self._missing_scores()]

    def notes(self) -> list[str]:
        return [*self.method(), *self.warnings()]

    def missing_items(self, row: Row) -> list[str]:
        """Return the items that a row's `evaluate` failed on, or that overlapping results have."""
        own = self.tracks[row.item_set].keys()
        others = [item for items in self.tracks.values() if own & items.keys() for item in items]
        failed = [item for result in row.results for item in result.items.failed]
        return sorted({*others, *failed} - own)

    def _lacking(self, missing: Mapping[Row, Sequence[str]], what: str) -> Iterator[str]:
        """Yield a sentence for each set of rows that lack the same names."""
        labels: dict[str, list[str]] = {}
        for row, names in missing.items():
            if names:
                labels.setdefault(some_of(names), []).append(row.label)
        for listed, rows in labels.items():
            where = "every row" if len(rows) == len(self.rows) else "; ".join(rows)
            yield f"{what} {listed} in: {where}"

    def _missing_scores(self) -> Iterator[str]:
        """Name the items without a score in a column, and the sources that only some rows have."""
        for column in self.columns:
            wanted = column.measure, column.source
            known = {
                key: {cell for result in results for cell in result.cells(*wanted)}
                for key, results in self._item_sets.items()
            }
            missing = {}
            for row in self.rows:
                if own := row.cells(*wanted):
                    items = self.tracks[row.item_set].keys() - {item for item, _ in own}
                    cells = [cell for cell in known[row.item_set] - own if cell[0] not in items]
                    missing[row] = sorted([*items, *map("/".join, cells)])
            yield from self._lacking(missing, f"The means of {column.title} leave out")
