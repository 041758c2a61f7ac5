"""Scoring items that first pass through a measurement, such as clipping."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
import torch
from torch import Tensor

from lightning_modules.scoring.item import ItemAudio, Spool
from lightning_modules.scoring.separation import Estimates, ItemScorer
from lightning_modules.scoring.settings import Scoring
from priorsep.data import Batch, Data
from priorsep.measurements import Clipping, Measurement
from priorsep.metrics.blocks import joined
from priorsep.metrics.judging import ItemResult
from priorsep.metrics.separation import sdr
from priorsep.restoration import Restorer
from priorsep.separator import Separator
from priorsep.solvers import Shrinkage


def adeclip(recording: Tensor, sample_rate: int) -> Tensor:
    """Pass each of (channel, time) through FFmpeg's autoregressive declipper, at full scale."""
    import av.filter

    rows = []
    for row in recording.double().numpy():
        peak = np.abs(row).max() + 1e-30
        frame = av.AudioFrame.from_ndarray(row[None] / peak, "dblp", "mono")
        frame.sample_rate = sample_rate
        frame.pts = 0
        graph = av.filter.Graph()
        source = graph.add_abuffer(format="dblp", sample_rate=sample_rate, layout="mono")
        graph.link_nodes(source, graph.add("adeclip"), graph.add("abuffersink")).configure()
        graph.push(frame)
        graph.push(None)
        parts: list[np.ndarray] = []
        while sum(map(len, parts)) < len(row):
            parts.append(graph.pull().to_ndarray()[0])
        rows.append(peak * np.concatenate(parts)[: len(row)])
    return torch.from_numpy(np.stack(rows)).float()


class MeasuredScorer(ItemScorer):
    """Gives the separator the measurement of each item's sources, and holds the item in memory.

    A `Restorer` is scored against the sources' sum, beside the input, shrinkage and `adeclip`.
    """

    def __init__(self, settings: Scoring, data: Data, separator: Separator) -> None:
        assert separator.measurement is not None
        self.measurement: Measurement = separator.measurement
        self.restores = isinstance(separator, Restorer)
        if self.restores and settings.baselines:
            settings = replace(settings, baselines=["mixture"])
        super().__init__(settings, data, separator)

    def _estimates(self, item: ItemAudio, file: IO[bytes]) -> tuple[Estimates, float]:
        methods, seconds = super()._estimates(item, file)
        measurement = self.separator.measurement
        if self.restores and self.settings.baselines:
            if type(self.separator.solver) is not Shrinkage:
                untrained = Restorer(Shrinkage(), self.separator.device, measurement=measurement)
                methods["shrinkage"] = [self._spooled(untrained, item, file)]
            if isinstance(measurement, Clipping):
                declipped = adeclip(next(item.mixture(item.length)), self.rate)
                methods["adeclip"] = [Spool(file, declipped[None].split(self._size, -1))]
        return methods, seconds

    def _judge(self, name: str, item: ItemAudio, methods: Estimates) -> ItemResult:
        result = super()._judge(name, item, methods)
        whole = joined(list(self._blocks(item, methods)))
        damaged = (whole.references.sum(0) - whole.mixture).abs() > 1e-6 * whole.mixture.abs().max()
        for row in result.rows:
            row["damaged_sdr"] = None
            if damaged.any() and row["sdr"] is not None and row["source"] in self.sources:
                index = self.sources.index(row["source"])
                estimate = whole.methods[row["method"]][index]
                row["damaged_sdr"] = float(sdr(estimate[damaged], whole.references[index][damaged]))
        return result

    def separate(self, batch: Batch, folder: Path) -> Callable[[], ItemResult]:
        item = ItemAudio(batch)
        _, sources = next(item.blocks(item.length))
        if self.restores and len(self.separator.solver.sources) == 1:
            sources = sources.sum(0, keepdim=True)
        measurement = self.measurement.adapted(sources, self.rate)
        self.separator = self.separator.measuring(measurement)
        references = sources.sum(0, keepdim=True) if self.restores else sources
        measured = batch | {
            "mixture": measurement.measure(sources, self.rate)[None],
            "sources": references[None],
            "weights": torch.ones(len(references)),
            "given_mixture": False,
        }
        measured.pop("read", None)
        return super().separate(measured, folder)
