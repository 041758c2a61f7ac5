"""Finding and reading the scores that `test` and `evaluate` write."""

import glob
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from priorsep.comparison.provenance import Json, Provenance, provenance, read_config
from priorsep.errors import UserError
from priorsep.experiments.outcomes import DIVERGED_FILE
from priorsep.experiments.places import REHEARSAL, UNFINISHED
from priorsep.files import as_path, read_text
from priorsep.recipes import MAX_DEPTH, TOO_DEEP
from priorsep.report.tables import some_of

FORMAT = 1  # The newest format of scores that this module reads.
MAX_BYTES = 128 * 2**20  # About 40,000 items of two sources, with the usual baselines.
ALL = "all"
TEST_FOLDER = re.compile(r"(test|validation)(-\d+)?")
#: Baselines that do not depend on the tested models, and the settings that they do depend on.
GENERIC = {
    "mixture": (),
    "fixed filter": ("model.scoring.nmf_", "data.root", "data.class_path"),
    "NMF": ("model.scoring.nmf_", "model.scoring.mask_power", "data.root", "data.class_path"),
    "ideal ratio mask (oracle)": ("model.scoring.irm_", "model.scoring.mask_power"),
}
#: An item and a source.
Cell = tuple[str, str]


@dataclass(frozen=True)
class Items:
    """What a result was scored on.

    Attributes:
        data: The `name`, `root`, `split`, `channels` and `sample_rate`, as far as they are known.
        cells: Each item with each of its sources.
        sums: Those cells, such as an accompaniment's, that are sums of others.
        fingerprints: Of each item's signals. Release 0.2 wrote none.
        mixture_scores: The SI-SDR of the unprocessed mixture, which can stand in for those.
        tracks: Of the items that are excerpts.
        failed: The further items that `evaluate` could not score.
        mixtures: Whether each item's was `given` or `summed`. Release 0.3 did not say.
    """

    data: Json
    cells: frozenset[Cell]
    sums: frozenset[Cell]
    fingerprints: Mapping[str, Mapping[str, list[float]]]
    mixture_scores: Mapping[Cell, float]
    tracks: Mapping[str, str]
    failed: Sequence[str]
    mixtures: Mapping[str, str]

    @property
    def names(self) -> set[str]:
        """Of the items that were scored."""
        return {item for item, _ in self.cells}


@dataclass(frozen=True)
class Result:
    """One method's scores in one file.

    Attributes:
        path: The file.
        kind: `separation`, `transcription` or `losses`.
        role: `method`, `baseline` or `oracle`.
        scores: The finite values, by measure.
        silent: How many of its estimates were silent, and so got the lowest score.
        shifted: The items in which an estimate is not aligned with its reference.
    """

    path: Path
    kind: str
    role: str
    origin: Provenance
    items: Items
    scores: Mapping[str, Mapping[Cell, float]]
    silent: int
    shifted: Sequence[str]

    def cells(self, measure: str, source: str) -> set[Cell]:
        """Return those of a source's cells, or of all, that have a score."""
        cells = set(self.scores.get(measure, ()))
        return cells - self.items.sums if source == ALL else {c for c in cells if c[1] == source}


def _cell(row: Json) -> Cell:
    return str(row["item"]), str(row.get("source", ALL))


def _scores(rows: Iterable[Json]) -> dict[str, dict[Cell, float]]:
    scores: dict[str, dict[Cell, float]] = {}
    for row in rows:
        for measure, value in row.items():
            numeric = type(value) in (int, float) and math.isfinite(value)
            if numeric and measure not in ("item", "source"):
                scores.setdefault(measure, {})[_cell(row)] = float(value)
    return scores


def _sums(content: Json) -> frozenset[Cell]:
    if "sums" in content:
        return frozenset((item, source) for item, source in content["sums"])
    # Release 0.2 did not list them. They are what its mean over all sources leaves out.
    cells = {_cell(row) for row in content["items"]}
    named = {cell for cell in cells if re.fullmatch("accompaniment|instrumental|no_.+", cell[1])}
    by_item: dict[str, list[float]] = {}
    for (item, _), value in _scores(content["items"]).get("si_sdr", {}).items():
        by_item.setdefault(item, []).append(value)
    if not (named and by_item):
        return frozenset()
    with_sums = sum(sum(values) / len(values) for values in by_item.values()) / len(by_item)
    return frozenset(() if math.isclose(with_sums, content["overall"]["si_sdr"]["mean"]) else named)


def _tracks(content: Json, origin: Provenance) -> dict[str, str]:
    if "tracks" in content:
        return {item: str(track) for item, track in content["tracks"].items()}
    # Releases up to 0.3 did not list them. Their tests cut a track into NAME-000, NAME-001, …
    were_cut = origin.protocol.get("data.test_length")
    names = [str(row["item"]) for row in content["items"] if were_cut]
    return {name: re.sub(r"-\d{3}$", "", name) for name in names}


def _items(content: Json, origin: Provenance) -> Items:
    data = dict((content.get("identity") or {}).get("data", {}))
    if not data and origin.protocol:  # A test of release 0.2, which were all in mono.
        given = origin.protocol
        data = {
            "name": str(given.get("data.class_path")).rpartition(".")[2],
            "root": given.get("data.test_root") or given.get("data.root"),
            "split": given.get("data.test_split") or "test",
            "channels": 1,
            "sample_rate": given.get("data.sample_rate"),
        }
    fingerprints = {
        item: {name: list(map(float, values)) for name, values in signals.items()}
        for item, signals in data.pop("items", {}).items()
    }
    scores = _scores(content["items"])
    gains = scores.get("si_sdri", {})
    before = {cell: scores["si_sdr"][cell] - gain for cell, gain in gains.items()}
    cells = frozenset(map(_cell, content["items"]))
    failed = [str(entry["item"]) for entry in content.get("failed", [])]
    tracks = _tracks(content, origin)
    mixtures = {item: str(kind) for item, kind in content.get("mixtures", {}).items()}
    return Items(data, cells, _sums(content), fingerprints, before, tracks, failed, mixtures)


def _origin_of(method: str, tested: Provenance) -> Provenance:
    """Describe one of the further methods in a file: a baseline, or a variant of the solver."""
    if method not in GENERIC:
        return replace(tested, settings=tested.settings | {"variant": method})
    own = {key: value for key, value in tested.protocol.items() if key.startswith(GENERIC[method])}
    return Provenance(method, own, tested.protocol, test_seed=tested.test_seed)


def _results(content: Json, path: Path) -> list[Result]:
    kind = content.get("kind") or ("separation" if "overall" in content else "transcription")
    is_test = path.name == "scores.json" and "unscored" not in content  # `evaluate` has no config.
    config = read_config(path.with_name("config.yaml")) if is_test else {}
    tested = provenance(content, path, config)
    items = _items(content, tested)
    methods: dict[str, list[Json]] = {}
    for row in content["items"]:
        methods.setdefault(row["method"] if kind == "transcription" else "", []).append(row)
    methods |= {name: other["items"] for name, other in content.get("baselines", {}).items()}
    results = []
    for method, rows in methods.items():
        role = "method"
        if method in GENERIC or method in content.get("baselines", {}):
            role = "oracle" if "(oracle)" in method else "baseline"
        origin = _origin_of(method, tested) if method else tested
        silent = sum(row.get("status") == "silent_estimate" for row in rows)
        shifted = [] if method else list(map(str, content.get("lags", {})))
        results.append(Result(path, kind, role, origin, items, _scores(rows), silent, shifted))
    return results


def _is_too_deep(text: str) -> bool:
    """Follow JSON's brackets outside its strings, which takes a small part of parsing's time."""
    unescaped = text.encode().replace(rb"\\", b"").replace(rb"\"", b"")
    others = bytes(set(range(256)) - set(b'"[]{}'))
    marks = np.frombuffer(unescaped.translate(bytes.maketrans(b"{}", b"[]"), others), np.uint8)
    in_string = False
    depth = 0
    for part in np.split(marks, range(2**16, len(marks), 2**16)) if len(marks) else ():
        in_strings = in_string ^ np.logical_xor.accumulate(part == ord('"'))
        steps = (part == ord("[")).astype(np.int8) - (part == ord("]"))
        depths = depth + np.cumsum(steps * ~in_strings)
        if depths.max() > MAX_DEPTH:
            return True
        in_string = in_strings[-1]
        depth = depths[-1]
    return False


def read_file(path: Path) -> list[Result]:
    """Return the tested method's result, and then its baselines'."""
    advice = "give a test's folder, a run folder or the file of `evaluate --json`"
    if not path.is_file():
        raise UserError(f"{path} is not a file; {advice}")
    if path.stat().st_size > MAX_BYTES:
        raise UserError(f"{path}: it is past the limit of {MAX_BYTES >> 20} MiB; score fewer items")
    text = read_text(path)
    if _is_too_deep(text):
        raise UserError(f"{path}: {TOO_DEEP}; {advice}")
    try:
        content = json.loads(text)
        if content["format"] > FORMAT:
            raise UserError(f"{path}: a later release wrote these scores; upgrade priorsep")
        results = _results(content, path)
    except json.JSONDecodeError as error:
        raise UserError(f"{path}: line {error.lineno} is not valid JSON; {advice}") from None
    except UserError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        results = []
    if not any(result.items.cells for result in results):
        raise UserError(f"{path}: it holds no scores of items; {advice}")
    return results


def _in_natural_order(paths: Iterable[Path]) -> list[Path]:
    def key(path: Path) -> list[str | float]:
        parts = re.split(r"(\d+(?:\.\d+)?)", path.as_posix())
        return [float(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(paths, key=key)


def _without_scores(folder: Path) -> list[str]:
    """Return a note for each test below `folder` that diverged or did not finish."""
    notes = []
    for test in _in_natural_order([folder, *folder.rglob("*/")]):
        if (test / DIVERGED_FILE).is_file():
            notes.append(f"Left out, since its solver diverged: {test}")
        stopped = (test / UNFINISHED).exists() or not any(test.iterdir())
        if (
            TEST_FOLDER.fullmatch(test.name)
            and stopped
            and not (test.parent / DIVERGED_FILE).exists()
        ):
            notes.append(f"Left out, since the test did not finish: {test}")
    return notes


def _search(folder: Path, split: str | None) -> tuple[list[Result], list[str]]:
    """Read all tests below a folder. Of several kinds or splits, keep the usual one."""
    tests = _in_natural_order(path.parent for path in folder.rglob("scores.json"))
    tests = [test for test in tests if REHEARSAL not in str(test.relative_to(folder))]
    results = [result for test in tests for result in read_file(test / "scores.json")]
    notes = _without_scores(folder)
    if not (results or notes):
        raise UserError(f"{folder}: there is no scores.json in or below it; run `test` first")
    if split is None and {"test", "validation"} <= {r.items.data.get("split") for r in results}:
        results = [result for result in results if result.items.data.get("split") != "validation"]
        notes.append(f"Left out: the validation results in {folder}; see --split")
    if len({result.kind for result in results}) > 1:
        results = [result for result in results if result.kind != "losses"]
        notes.append(f"Left out: the models' own losses in {folder}")
    return results, notes


def read_results(names: Sequence[str], split: str | None) -> tuple[list[Result], list[str]]:
    """Read files, folders and patterns. Also return notes on whatever was left out."""
    results: list[Result] = []
    notes: list[str] = []
    for name in names:
        given = as_path(name)
        paths = [given] if given.exists() else _in_natural_order(map(Path, glob.glob(str(given))))
        if not paths:
            raise UserError(f"{name}: no such file or folder; check the path")
        for path in paths:
            found, remarks = _search(path, split) if path.is_dir() else (read_file(path), [])
            results += found
            notes += remarks
    if split is not None:
        if unknown := {str(r.path): None for r in results if r.items.data.get("split") is None}:
            notes.append(f"Left out, since no split is recorded: {some_of(unknown)}")
        results = [result for result in results if result.items.data.get("split") == split]
    if not results:
        cause = f"none is of the {split} split" if split else "; ".join(notes)
        raise UserError(f"there are no scores to compare ({cause}); give other results")
    for result in results:
        if result.kind != results[0].kind:
            raise UserError(
                f"{results[0].path} holds {results[0].kind} scores and {result.path} "
                f"{result.kind} scores; compare each kind on its own"
            )
    return results, list(dict.fromkeys(notes))
