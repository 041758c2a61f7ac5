"""Comparing decompositions on annotated audio, as in table II of Marták et al. (2022)."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import torch

from lightning_modules.loggers.media import log_table
from lightning_modules.scoring.evaluation import EvaluatedModule
from priorsep.data import Batch
from priorsep.errors import UserError, check_choice, check_range
from priorsep.files import write_text
from priorsep.metrics.transcription import (
    FrameFMeasure,
    NoteFMeasure,
    ReconstructionError,
    SourceAttribution,
    Sparsity,
)
from priorsep.models.dds import NoteDictionary
from priorsep.report.tables import markdown_table
from priorsep.runtime.seeding import seeded
from priorsep.solvers.dictionary_search import Decomposer, OvercompleteNmf, Search, methods_of
from priorsep.storage import load_model
from priorsep.transcription.notes import Note, find_notes, piano_roll
from priorsep.transcription.transcriber import features_of

log = logging.getLogger("priorsep")
MEASURES = {
    "psa": "PSA",
    "sparsity": "L0-ε",
    "frame_f": "frame F",
    "note_f": "note F",
    "error": "reconstruction error",
}
METHODS = ("NMF", "DDS-1", "DDS-2", "DDS-3")
#: The `item`, the `method` and each of `MEASURES`.
Row = dict[str, str | float]


@dataclass(frozen=True)
class Comparison:
    """What the test of a note dictionary compares. All methods get the same iterations.

    Args:
        models: Other dictionaries, whose methods join the table.
        methods: Those to run, if a model serves them.
        components: Sweep these entries for each note. Default: the search's own.
        threshold: For finding notes, as a fraction of a loud note's activation.
        normalise: Bring each item to the training notes' level. The paper does not.
    """

    models: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=lambda: list(METHODS))
    components: list[int] = field(default_factory=list)
    threshold: float = 0.2
    normalise: bool = True

    def __post_init__(self) -> None:
        for method in self.methods:
            check_choice("method in comparison.methods", method, METHODS)
        for count in self.components:
            check_range(1, 10**7, components=count)
        check_range(0, 1, threshold=self.threshold)


class LabelledNotes(Protocol):
    """Data whose sources are notes."""

    def all_windows(self) -> Iterator[torch.Tensor]:
        """Yield each note's training windows, (frame, window)."""


def _frame_format(model: NoteDictionary) -> tuple[object, ...]:
    return model.sources, model.stft, model.bins, model.sample_rate


def _check_used(methods: Collection[str], search: Search, comparison: Comparison) -> None:
    """Refuse the settings that none of the `methods` reads."""
    has_components = any(name.startswith(("DDS-2", "DDS-3")) for name in methods)
    if comparison.components and not has_components:
        raise UserError("comparison.components needs DDS-2 or DDS-3; add one to comparison.methods")
    if search.nmf_lr != Search.nmf_lr and "NMF" not in methods:
        raise UserError("search.nmf_lr needs NMF; add it to comparison.methods")
    if comparison.components and search.components != Search.components:
        log.warning("Warning: comparison.components takes the place of search.components")


class NoteScorer:
    """Runs every method on an item."""

    def __init__(
        self, model: NoteDictionary, data: LabelledNotes, search: Search, comparison: Comparison
    ) -> None:
        self.model = model
        self.comparison = comparison
        device = model.level.device
        methods: dict[str, Decomposer] = {}
        if "NMF" in comparison.methods:
            frames = [model.frame_features(windows.to(device)) for windows in data.all_windows()]
            sizes = torch.tensor([len(part) for part in frames], device=device)
            labels = torch.repeat_interleave(sizes)
            methods["NMF"] = OvercompleteNmf(torch.cat(frames).T, labels, len(frames), search)
        for other in [model, *(load_model(path).freeze().to(device) for path in comparison.models)]:
            served = methods_of(other)
            assert isinstance(other, NoteDictionary)
            if _frame_format(other) != _frame_format(model):
                raise UserError(
                    "comparison.models differ in notes, window or rate; train them alike"
                )
            if other is not model and not served.keys() & comparison.methods:
                raise UserError(
                    f"one of comparison.models serves only {' and '.join(served)}; "
                    "add that to comparison.methods, or leave the model out"
                )
            for name in served.keys() & comparison.methods:
                sweep = comparison.components if name != "DDS-1" else []
                for count in sweep or [search.components]:
                    label = f"{name}, N = {count}" if sweep else name
                    if label in methods:
                        raise UserError(f"two models serve {name}; keep one in comparison.models")
                    methods[label] = served[name](other, replace(search, components=count))
        if not methods:
            raise UserError(f"no model serves {comparison.methods}; change comparison.methods")
        _check_used(methods, search, comparison)
        self.methods = dict(
            sorted(methods.items(), key=lambda pair: (pair[0] != "NMF", pair[0][:5]))
        )

    def __call__(self, batch: Batch) -> list[Row]:
        """Return a row for each method."""
        model = self.model
        audio = batch["mixture"][0]
        roll = batch["roll"][0].cpu()
        truth = [Note(on, off, int(pitch)) for on, off, pitch, _ in batch["notes"][0].tolist()]
        rows: list[Row] = []
        features = features_of(audio, model, self.comparison.normalise)
        for name, method in self.methods.items():
            result = method(features, [], seeded(audio.device, batch["seed"]))
            activations = result.activations.cpu()
            rate = model.sample_rate / model.stft.hop
            notes = find_notes(activations, model.pitches, rate, self.comparison.threshold)
            found = piano_roll(notes, model.pitches, roll.shape[1], rate)
            values = (
                SourceAttribution()(activations, roll),
                Sparsity()(activations),
                FrameFMeasure()(found, roll),
                NoteFMeasure()(notes, truth),
                ReconstructionError()(result.total.cpu(), features.cpu()),
            )
            scores = dict(zip(MEASURES, map(float, values), strict=True))
            rows.append({"item": batch["id"][0], "method": name, **scores})
        return rows


def report_note_scores(module: EvaluatedModule, rows: Sequence[Row]) -> None:
    """Log, print and write each item's table and the means over items."""
    means: dict[str, dict[str, float]] = {}
    for method in dict.fromkeys(str(row["method"]) for row in rows):
        own = [row for row in rows if row["method"] == method]
        means[method] = {key: sum(float(row[key]) for row in own) / len(own) for key in MEASURES}
    split = module.tested_split
    module.log_means(split, [{f"{k}/{m}": v for m, line in means.items() for k, v in line.items()}])
    module.write_scores("transcription", rows, means)
    if not module.trainer.is_global_zero:
        return
    tables: dict[str, dict[str, Mapping[str, str | float]]] = {}
    for row in rows:
        tables.setdefault(str(row["item"]), {})[str(row["method"])] = row
    if len(tables) > 1:
        tables["Mean over the items"] = dict(means)
    text = f"{module.identity().caption()}\n\n"
    for title, table in tables.items():
        lines = [
            {"": name} | {m: f"{row[k]:.4f}" for m, row in table.items()}
            for k, name in MEASURES.items()
        ]
        text += f"## {title}\n\n{markdown_table(lines)}\n"
    print(f"\n{text}")
    write_text(module.output_folder / "summary.md", text)
    log_table(module.trainer, f"{split}/items", rows)
