"""The test steps of all modules: collecting items' results across ranks, and writing them."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from lightning_modules.callbacks.plain_state import public_settings
from lightning_modules.loggers.media import log_table
from lightning_modules.scoring.item import ItemAudio
from lightning_modules.scoring.measured import MeasuredScorer
from lightning_modules.scoring.progress import Progress, open_folder
from lightning_modules.scoring.separation import ItemScorer
from lightning_modules.scoring.settings import Scoring
from priorsep.audio.writing import write_folder
from priorsep.data import Batch, Data, DataRequest
from priorsep.files import unused, write_csv, write_json
from priorsep.metrics.fingerprints import Fingerprint, fingerprint
from priorsep.metrics.identity import (
    DataIdentity,
    Identity,
    ModelIdentity,
    identify_model,
    result_header,
)
from priorsep.metrics.judging import ItemResult
from priorsep.metrics.scoreboard import Scoreboard
from priorsep.models import SourceModel
from priorsep.runtime.distributed import gather, patient_barrier
from priorsep.runtime.memory import how_many_fit
from priorsep.runtime.threads import cores_for_each
from priorsep.separator import Separator

EXAMPLE_SECONDS = 10
#: What museval needs for an item, and besides for each sample of its references.
MUSEVAL_BYTES = 2**29
MUSEVAL_BYTES_A_SAMPLE = 150


def _finite(terms: Mapping[str, float]) -> dict[str, float | None]:
    """Replace what strict JSON cannot hold."""
    return {key: value if math.isfinite(value) else None for key, value in terms.items()}


class EvaluatedModule(LightningModule):
    """A module whose results do not depend on the number of processes.

    Attributes:
        results: This rank's results by item id, until `gathered` takes them.
        data_request: What it needs of its data. `setup` may replace it.
        output_folder: Where this `test` or `predict` writes. It is a new folder, or that of
            the same test if that was interrupted.
        progress: This rank's part of the test that is running.
        reads_in_blocks: Whether its test takes stereo items, and long ones as `Batch.read`.
    """

    output_folder: Path
    progress: Progress
    data_request = DataRequest()
    reads_in_blocks = False

    def __init__(self) -> None:
        super().__init__()
        self.results: dict[str, Any] = {}
        self._fingerprints: dict[str, dict[str, Fingerprint]] = {}
        self._tracks: dict[str, str] = {}
        self._wait_for_ranks: Callable[[], object] | None = None

    @property
    def data(self) -> Data:
        """The trainer's `datamodules.SourceData`, to read and never to change."""
        return self.trainer.datamodule  # type: ignore[attr-defined]

    @property
    def tested_split(self) -> str:
        """`test` or `validation`. It names a test's folder, and begins every key that it logs."""
        return getattr(self.data, "test_split", "test")

    def _tested_models(self) -> list[ModelIdentity]:
        """Describe a training module's `model`, or else the stored ones in `paths`."""
        if isinstance(model := getattr(self, "model", None), SourceModel):
            checkpoint = self.trainer.ckpt_path
            return [identify_model(str(checkpoint) if checkpoint else None, model)]
        return [identify_model(str(path)) for path in getattr(self, "paths", ())]

    def compared_models(self) -> Sequence[str]:
        """Return the stored models that a test scores beside its own."""
        return ()

    def _tested_solver(self) -> dict[str, object] | None:
        return None

    def identity(self) -> Identity:
        """Return the models, the solver, the seed and the data of the test that is running."""
        data = self.data
        root = getattr(data, "tested_root", None)
        channels = getattr(data, "channels", 1)
        items = DataIdentity(
            type(data).__name__, root, self.tested_split, channels, data.sample_rate, data.sources
        )
        return Identity(items, self._tested_models(), self._tested_solver(), data.seed)

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        """Return (time,) audio by name that shows what the model does with the first example."""
        raise NotImplementedError

    def gathered(self) -> dict[str, Any]:
        """Return all ranks' results in id order, without the repeats that padded the shards."""
        if self._wait_for_ranks:
            self.progress.wait()
            self._wait_for_ranks()
            self._wait_for_ranks = None
        merged = {key: value for part in gather(self.results) for key, value in part.items()}
        self.results = {}
        return dict(sorted(merged.items()))

    def log_means(self, prefix: str, rows: Sequence[Mapping[str, float]]) -> None:
        """Log each key's mean. All ranks hold the same rows, so syncing changes nothing."""
        for key in rows[0]:
            mean = sum(row[key] for row in rows) / len(rows)
            self.log(f"{prefix}/{key}", mean, prog_bar=key == "loss", sync_dist=True)

    def write_scores(
        self, kind: str, rows: Sequence[Mapping[str, object]], summary: object
    ) -> None:
        """Write scores.json and scores.csv of a test that separates nothing. All ranks call it."""
        fingerprints = {k: v for part in gather(self._fingerprints) for k, v in part.items()}
        tracks = {k: v for part in gather(self._tracks) for k, v in part.items()}
        if self.trainer.is_global_zero:
            identity = self.identity()
            scores = result_header(kind, identity, fingerprints, tracks)
            scores |= {"items": rows, "summary": summary}
            write_json(self.output_folder / "scores.json", scores)
            labelled = [{**row, **identity.columns()} for row in rows]
            write_csv(self.output_folder / "scores.csv", labelled)

    def report_measures(self, rows: Mapping[str, Mapping[str, float]]) -> None:
        """Log the means of each test item's terms, and write them all to measures.csv."""
        self.log_means(self.tested_split, list(rows.values()))
        method = self.identity().columns()["family"] or type(self).__name__
        terms = next(iter(rows.values()))
        means = {key: sum(row[key] for row in rows.values()) / len(rows) for key in terms}
        items = [{"item": name, "method": method, **_finite(row)} for name, row in rows.items()]
        self.write_scores("losses", items, {method: _finite(means)})
        if self.trainer.is_global_zero:
            table = [{"item": name, **row} for name, row in rows.items()]
            write_csv(self.output_folder / "measures.csv", table)

    def _test_settings(self) -> list[object]:
        """Return all that an item's scores depend on, other than its audio and the code."""
        data = public_settings(self.data)
        data.pop("num_workers", None)
        data.pop("cache_dir", None)
        compared = [identify_model(name).fingerprint for name in self.compared_models()]
        precision = self.trainer.precision, torch.backends.cuda.matmul.fp32_precision
        return [self.identity(), public_settings(self), data, compared, precision]

    def on_test_start(self) -> None:
        self._fingerprints = {}
        self._tracks = {}
        self.results = {}
        folder = Path(self.trainer.default_root_dir, self.tested_split)
        if self.trainer.is_global_zero:
            folder = open_folder(folder, self._test_settings())
        self.output_folder = Path(self.trainer.strategy.broadcast(str(folder)))
        self.progress = Progress(self.output_folder, self.results)
        self._wait_for_ranks = patient_barrier()

    def score_item(self, batch: Batch) -> object:
        """Return the scores of a test's item as JSON values, which `gathered` will give back."""
        raise NotImplementedError

    def test_step(self, batch: Batch) -> None:
        self.progress.add(batch, self.score_item)

    def on_test_end(self) -> None:
        if self.trainer.is_global_zero:
            shutil.rmtree(self.progress.folder, ignore_errors=True)
        del self.progress  # Its threads could not be copied with the module.

    def on_test_batch_end(
        self, outputs: object, batch: Batch, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if "track" in batch:
            self._tracks[batch["id"][0]] = batch["track"]
        if "mixture" in batch:
            mixture = batch["mixture"][:1].detach().float().cpu().numpy()
            self._fingerprints[batch["id"][0]] = {"mixture": fingerprint(mixture)}

    def on_predict_start(self) -> None:
        folder = unused(Path(self.trainer.default_root_dir, "predict"))
        if self.trainer.is_global_zero:
            folder.mkdir(parents=True)
        self.output_folder = Path(self.trainer.strategy.broadcast(str(folder)))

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


class SeparationTest(EvaluatedModule):
    """`test` scores a separator beside the baselines, and `predict` writes its stems."""

    scoring: Scoring
    reads_in_blocks = True

    def current_separator(self) -> Separator:
        """Return the separator, on the module's device."""
        raise NotImplementedError

    def _tested_solver(self) -> dict[str, object]:
        separator = self._scorer.separator
        solver = separator.solver
        options: dict[str, object] = {}
        if separator.samples is not None:
            options["samples"] = separator.samples
        if isinstance(self._scorer, MeasuredScorer):
            options["measurement"] = repr(self._scorer.measurement)
        return options | {
            "name": solver.name,
            "settings": solver.used_settings(),
            "exact_sum": separator.exact_sum,
            "precision": self.trainer.precision,
        }

    def on_test_start(self) -> None:
        separator = self.current_separator()
        kind = ItemScorer if separator.measurement is None else MeasuredScorer
        self._scorer = kind(self.scoring, self.data, separator)
        super().on_test_start()

    def on_test_batch_end(self, *_: object, **__: object) -> None:
        """Take no fingerprint here, since each item's result has its own."""

    def _room_beside(self, length: int) -> int:
        """Return for how many items of this length museval has spare cores and memory."""
        ranks = self.trainer.num_devices
        busy = torch.get_num_threads() if self.device.type == "cpu" else 1
        spare = cores_for_each(ranks) - busy
        if spare < 1 or self.scoring.museval_window is None:
            return 0
        samples = length * len(self._scorer.sources) * getattr(self.data, "channels", 1)
        each = MUSEVAL_BYTES + MUSEVAL_BYTES_A_SAMPLE * samples
        return how_many_fit(spare, ranks * each, torch.device("cpu"))

    def score_item(self, batch: Batch) -> Callable[[], object]:
        judge = self._scorer.separate(batch, self.output_folder)
        self.progress.room = self._room_beside(batch["length"])
        return lambda: judge().to_json()

    def on_test_epoch_end(self) -> None:
        results = list(map(ItemResult.from_json, self.gathered().values()))
        board = Scoreboard(results, self.identity())
        split = self.tested_split
        self.log_means(split, [board.headlines()])
        if speed := board.times_real_time():
            self.log_means("speed", [{"times_real_time": speed}])
        if self.trainer.is_global_zero:
            board.write(self.output_folder)
            log_table(self.trainer, f"{split}/summary", board.numeric_table())
            log_table(self.trainer, f"{split}/items", board.labelled_rows())
            print(f"\n{board.markdown()}")
            if speed:
                print(f"Separation alone ran at {speed:.3g} times real time.")

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        """Return the mixture and its stems. Those for the loggers are mono."""
        rate = self.data.sample_rate
        if "read" in batch:
            batch = batch["read"](0, min(batch["length"], EXAMPLE_SECONDS * rate))
        mixture = batch["mixture"][0]
        separator = self.current_separator()
        if separator.measurement is not None:
            _, sources = next(ItemAudio(batch).blocks(mixture.shape[-1]))
            measurement = separator.measurement.adapted(sources, rate)
            mixture = measurement.measure(sources, rate).view_as(mixture)
            separator = separator.measuring(measurement)
        stems = separator(mixture, rate)
        if separator.samples is not None:
            stems = {
                f"sample-{number}/{source}": draw
                for source, draws in stems.items()
                for number, draw in enumerate(draws, 1)
            }
        audio = {"mixture": mixture} | stems
        if mixture.ndim > 1 and not self.trainer.predicting:
            return {name: signal.mean(0) for name, signal in audio.items()}
        return audio
