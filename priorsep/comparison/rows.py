"""Grouping the results that differ only in their seeds into the rows of a table."""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from priorsep.comparison.items import mismatch
from priorsep.comparison.provenance import Settings
from priorsep.comparison.results import GENERIC, Cell, Result
from priorsep.errors import UserError
from priorsep.files import as_path

ROLES = ("method", "baseline", "oracle")


@dataclass(eq=False)
class Row:
    """Results with the same settings on the same items.

    Attributes:
        item_set: Numbers the different sets of items in a table, from 1.
    """

    name: str
    role: str
    settings: Settings
    item_set: int
    results: list[Result] = field(default_factory=list)
    label: str = ""

    @property
    def retrained(self) -> bool:
        """Whether the results are of models with different training seeds."""
        return len({result.origin.training_seeds for result in self.results}) > 1

    def replicates(self) -> dict[tuple[int | None, ...], list[Result]]:
        """Return the independent repeats by seed.

        Where training seeds differ, several tests of one trained model count as one repeat.
        """
        retrained = self.retrained
        found: dict[tuple[int | None, ...], list[Result]] = {}
        for result in self.results:
            origin = result.origin
            key = origin.training_seeds if retrained else (None, origin.test_seed)
            found.setdefault(key, []).append(result)
        return dict(sorted(found.items(), key=str))

    def cells(self, measure: str, source: str) -> set[Cell]:
        """Return those of a source's cells, or of all, for which every seed has a score."""
        return set.intersection(*(result.cells(measure, source) for result in self.results))

    def matrix(self, measure: str, cells: Collection[Cell]) -> np.ndarray:
        """Return (seed, item) scores, with items in order of name. Each is a mean over sources."""
        by_item: dict[str, list[Cell]] = {}
        for cell in sorted(cells):
            by_item.setdefault(cell[0], []).append(cell)

        def mean(results: list[Result], own: list[Cell]) -> float:
            return float(np.mean([r.scores[measure][cell] for r in results for cell in own]))

        replicates = self.replicates().values()
        return np.array(
            [[mean(results, own) for own in by_item.values()] for results in replicates]
        )


def _same_scores(first: Result, second: Result) -> bool:
    """Tell whether they agree, up to rounding, in every measure that both have."""
    measures = first.scores.keys() & second.scores.keys()
    if first.origin.name in GENERIC and "si_sdr" in measures:
        # It is the same baseline also where one command scored the audio as stored in 16 bits.
        one, other = first.scores["si_sdr"], second.scores["si_sdr"]
        return all(abs(one[cell] - other[cell]) < 0.01 for cell in one.keys() & other.keys())
    pairs = [(first.scores[measure], second.scores[measure]) for measure in measures]
    return bool(pairs) and all(
        one.keys() == other.keys()
        and all(math.isclose(one[cell], other[cell], abs_tol=1e-5) for cell in one)
        for one, other in pairs
    )


def _item_sets(
    results: Sequence[Result], sources: Collection[str], paired: bool
) -> dict[Path, int]:
    """Number each file's set of items."""
    firsts: list[Result] = []
    numbers = {}
    for result in {result.path: result for result in results}.values():
        reasons = [mismatch(first.items, result.items, sources) for first in firsts]
        if paired and any(reasons):
            raise UserError(
                f"{firsts[0].path} and {result.path} are of different items and cannot be paired: "
                f"{reasons[0]}. Test both on the same data, or pass --unpaired for means alone"
            )
        if all(reasons):
            firsts.append(result)
        numbers[result.path] = 1 + [*reasons, None].index(None)
    return numbers


def _without_repeats(row: Row, notes: list[str]) -> list[Row]:
    """Count a repeated test once. Other scores under the same seeds get their own rows."""
    kept: list[Result] = []
    clash = False
    for result in sorted(row.results, key=lambda result: -result.path.stat().st_mtime):
        origin = result.origin
        seeds = origin.training_seeds, origin.test_seed
        twins = [r for r in kept if (r.origin.training_seeds, r.origin.test_seed) == seeds]
        if row.role != "method" and any(_same_scores(result, other) for other in kept):
            continue
        for twin in twins:
            if _same_scores(result, twin):
                if row.role == "method" and not result.path.samefile(twin.path):
                    notes.append(f"Left out, since {twin.path} repeats it: {result.path}")
                break
        else:
            clash |= bool(twins)
            kept.append(result)
    row.results = [result for result in row.results if any(result is other for other in kept)]
    if not clash:
        return [row]
    notes.append(f"Results of {row.name} with equal settings and seeds differ, so each has a row")
    return [
        Row(row.name, row.role, row.settings | {"result": str(r.path)}, row.item_set, [r])
        for r in row.results
    ]


def _is_within(row: Row, other: Row) -> bool:
    """Tell whether a baseline's row only repeats scores that another row has."""
    names = [(r.name, r.settings.get("variant"), r.item_set) for r in (row, other)]
    return names[0] == names[1] and all(
        result.scores.keys() <= other.results[0].scores.keys()
        and any(_same_scores(result, known) for known in other.results)
        for result in row.results
    )


def group(
    results: Sequence[Result], measures: Collection[str], sources: Collection[str], paired: bool
) -> tuple[list[Row], list[str]]:
    """Return the rows, with baselines and oracles last, and notes on what was left out."""
    item_sets = _item_sets(results, sources, paired)
    shown: tuple[str, ...] = ("data.",) if max(item_sets.values()) > 1 else ()
    if any(measure.startswith("museval") for measure in measures):
        shown += ("model.scoring.museval_window",)
    grouped: dict[str, Row] = {}
    for result in results:
        origin = result.origin
        protocol = {key: value for key, value in origin.protocol.items() if key.startswith(shown)}
        row = Row(origin.name, result.role, origin.settings | protocol, item_sets[result.path])
        key = json.dumps([row.name, row.settings, row.item_set], sort_keys=True, default=str)
        grouped.setdefault(key, row).results.append(result)
    notes: list[str] = []
    rows = [part for row in grouped.values() for part in _without_repeats(row, notes)]
    others = [row for row in rows if row.role != "method"]
    others.sort(key=lambda row: -len(row.results))
    for row in reversed(others):
        if any(other is not row and _is_within(row, other) for other in rows):
            rows.remove(row)
    return sorted(rows, key=lambda row: ROLES.index(row.role)), notes


def select(rows: Sequence[Row], name: str, flag: str) -> Row:
    """Return the one row with this label, number, result, or part of a label."""
    path = as_path(name).resolve()
    tested = [row for row in rows if row.role == "method"]
    candidates = [
        [row for row in rows if row.label == name],
        [row for number, row in enumerate(rows, 1) if str(number) == name],
        [row for row in tested if any(r.path.resolve().is_relative_to(path) for r in row.results)],
        [row for row in rows if name.casefold() in row.label.casefold()],
    ]
    for found in candidates:
        if len(found) == 1:
            return found[0]
    problem = "fits several rows" if any(candidates) else "fits no row"
    choices = "; ".join(f"{number}: {row.label}" for number, row in enumerate(rows, 1))
    raise UserError(f"{flag} '{name}' {problem}; give a number or a label of: {choices}")
