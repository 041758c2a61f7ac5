"""Collecting per-item results across ranks, and the folder that they go to."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from lightning_modules.loggers.media import log_table
from priorsep.audio.writing import write_folder
from priorsep.data import Batch, Data, DataRequest
from priorsep.files import unused
from priorsep.metrics.scoreboard import ItemResult, Scoreboard
from priorsep.runtime.distributed import gather


class EvaluatedModule(LightningModule):
    """A module whose results do not depend on the number of processes.

    Attributes:
        results: This rank's results by item id, until `gathered` takes them.
        data_request: What it needs of its data. `setup` may replace it.
        output_folder: Where this `test` or `predict` writes. It is always a new folder.
    """

    output_folder: Path
    data_request = DataRequest()

    def __init__(self) -> None:
        super().__init__()
        self.results: dict[str, Any] = {}

    @property
    def data(self) -> Data:
        """The trainer's `datamodules.SourceData`, to read and never to change."""
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        """Return (time,) audio by name that shows what the model does with the first example."""
        raise NotImplementedError

    def gathered(self) -> dict[str, Any]:
        """Return all ranks' results in id order, without the repeats that padded the shards."""
        merged = {key: value for part in gather(self.results) for key, value in part.items()}
        self.results = {}
        return dict(sorted(merged.items()))

    def log_means(self, prefix: str, rows: Sequence[Mapping[str, float]]) -> None:
        """Log each key's mean. All ranks hold the same rows, so syncing changes nothing."""
        for key in rows[0]:
            mean = sum(row[key] for row in rows) / len(rows)
            self.log(f"{prefix}/{key}", mean, prog_bar=key == "loss", sync_dist=True)

    def report_scores(self, results: Sequence[ItemResult]) -> None:
        """Log, print and write separation scores."""
        board = Scoreboard(results)
        scores = board.to_json()
        parts = {"": scores["overall"]} | {f"/{s}": part for s, part in scores["summary"].items()}
        means = {
            m + key: part[m]["mean"] for key, part in parts.items() for m in ("si_sdr", "si_sdri")
        }
        self.log_means("test", [{key: mean for key, mean in means.items() if mean is not None}])
        if self.trainer.is_global_zero:
            board.write(self.output_folder)
            log_table(self.loggers, "test/summary", board.table())
            log_table(self.loggers, "test/items", board.rows)
            print(f"\n{board.markdown()}")
            if speed := board.times_real_time():
                print(f"Separation alone ran at {speed:.3g} times real time.")

    def _open_output(self, name: str) -> None:
        folder = unused(Path(self.trainer.default_root_dir, name))
        if self.trainer.is_global_zero:
            folder.mkdir(parents=True)
        self.output_folder = Path(self.trainer.strategy.broadcast(str(folder)))

    def on_test_start(self) -> None:
        self._open_output("test")

    def on_predict_start(self) -> None:
        self._open_output("predict")

    def seed_noise(self, *parts: int) -> None:
        """Make whatever the step draws a function of its batch."""
        # Without a GPU, `torch.manual_seed` spends a millisecond on queueing calls for one.
        seed = (
            torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed
        )
        seed(sum(parts))

    def on_validation_batch_start(
        self, batch: Batch, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        self.seed_noise(batch["seed"])

    on_test_batch_start = on_predict_batch_start = on_validation_batch_start

    def predict_step(self, batch: Batch) -> None:
        write_folder(
            self.output_folder / batch["id"][0], self.examples(batch), self.data.sample_rate
        )
