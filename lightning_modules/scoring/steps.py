"""The test steps of every module that separates."""

from torch import Tensor

from lightning_modules.evaluation import EvaluatedModule
from lightning_modules.scoring.separation import ItemScorer, Scoring
from priorsep.data import Batch
from priorsep.metrics.scoreboard import Scoreboard
from priorsep.separator import Separator

EXAMPLE_SECONDS = 10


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
        draws = {} if separator.samples is None else {"samples": separator.samples}
        return draws | {
            "name": solver.name,
            "settings": solver.used_settings(),
            "exact_sum": separator.exact_sum,
            "precision": self.trainer.precision,
        }

    def on_test_start(self) -> None:
        self._scorer = ItemScorer(self.scoring, self.data, self.current_separator())
        super().on_test_start()

    def on_test_batch_end(self, *_: object, **__: object) -> None:
        """Take no fingerprint here, since each item's result has its own."""

    def test_step(self, batch: Batch) -> None:
        self.results[batch["id"][0]] = self._scorer(batch, self.output_folder)

    def on_test_epoch_end(self) -> None:
        results = list(self.gathered().values())
        self.report_scores(results)
        if speed := Scoreboard(results).times_real_time():
            self.log_means("speed", [{"times_real_time": speed}])

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        """Return the mixture and its stems. Those for the loggers are mono."""
        rate = self.data.sample_rate
        if "read" in batch:
            batch = batch["read"](0, min(batch["length"], EXAMPLE_SECONDS * rate))
        mixture = batch["mixture"][0]
        separator = self.current_separator()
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
