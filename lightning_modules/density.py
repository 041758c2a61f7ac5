"""The `test` of every prior with a density: held-out likelihood and the diagnostics."""

from typing import Any

import torch
from torch import Tensor

from lightning_modules.loggers.media import log_table, wandb_loggers
from lightning_modules.training.module import Model, TrainedModule
from priorsep.data import Batch
from priorsep.errors import UserError
from priorsep.metrics.diagnostics import denoising_rows, likelihood_rows
from priorsep.metrics.separation import silent
from priorsep.models import SourceModel
from priorsep.models.protocols import Density, Score
from priorsep.report.diagnostics import write_diagnostics
from priorsep.solvers.base import check_models
from priorsep.storage import load_model

ERROR_FLOOR = 0.02  # Of the noise's power, so that the easiest examples do not take over.


def denoising_loss(noise: Tensor, noise_level: Tensor, score: Tensor) -> Tensor:
    """Return the log of the error of x̃ + σ²·score, in units of σ², for each of (batch, signal).

    `noise` is the (batch, signal, time) unit noise in x̃, and `noise_level` the (batch,) σ.
    """
    error = (noise + noise_level[:, None, None] * score).square().mean(2)
    return (error + ERROR_FLOOR).log()


def spread_noise_levels(like: Tensor, low: float, high: float) -> Tensor:
    """Draw a log-uniform level for each of a batch's examples, stratified to steady the loss."""
    if low == high:
        return like.new_full((len(like),), low)
    strata = torch.arange(len(like), device=like.device) + torch.rand(len(like), device=like.device)
    return low * (high / low) ** (strata / len(like))


class DensityModule(TrainedModule[Model]):
    """A prior trained by maximum likelihood.

    Args:
        compare_with: Priors of the other sources. `test` then fills in their rows of the
            cross-likelihood table and reports the denoising gap. Priors fine-tuned to other noise
            levels add rows too.
        probe_levels: Noise levels at which `test` evaluates conditioned priors. Default: three
            across each one's range.
        log_determinant: Whether the likelihood tables of `test` include a flow's log-determinant.
            Those of Frank (2020) do not.
    """

    def __init__(
        self,
        network: object,
        compare_with: list[str] | None = None,
        probe_levels: list[float] | None = None,
        log_determinant: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        self.compare_with = compare_with or []
        self.probe_levels = probe_levels or []
        if not (log_determinant or hasattr(self.model_type, "log_prob_terms")):
            raise UserError("log_determinant: false is for flow priors alone; set it to true")
        self.log_determinant = log_determinant
        self._compared: list[Density] = []

    def on_test_start(self) -> None:
        others = [load_model(path).freeze().to(self.device) for path in self.compare_with]
        priors: list[SourceModel] = [self.model, *others]
        check_models("diagnostic", priors, Density, least=1)
        self._compared = [prior for prior in priors if isinstance(prior, Density)]
        ranges = [prior.noise_range for prior in self._compared]
        for level in self.probe_levels:
            if not any(low <= level <= high for low, high in ranges):
                trained = ", ".join(f"{low:g} to {high:g}" for low, high in ranges)
                raise UserError(f"probe_levels has {level}; use levels of the priors: {trained}")
        super().on_test_start()

    def compared_models(self) -> list[str]:
        return self.compare_with

    def score_item(self, batch: Batch) -> object:
        terms = super().score_item(batch)
        name = batch["id"][0]
        audio = batch["sources"][0]
        quiet = silent(audio[:, None], batch["mixture"])
        solos = {
            s: x for s, x, skip in zip(self.data.sources, audio, quiet, strict=True) if not skip
        }
        rows = []
        if solos:
            for prior in self._compared:
                rows += likelihood_rows(prior, solos, self.probe_levels, self.log_determinant)
            if scored := [prior for prior in self._compared if isinstance(prior, Score)]:
                rows += denoising_rows(scored, solos)
        return terms, [{"item": name, **row} for row in rows]

    def on_test_epoch_end(self) -> None:
        results = self.gathered()
        self.report_measures({name: terms for name, (terms, _) in results.items()})
        rows = [row for _, found in results.values() for row in found]
        if gaps := [{"denoising_gap": r["value"]} for r in rows if r["table"] == "denoising_gap"]:
            self.log_means(self.tested_split, gaps)
        if self.trainer.is_global_zero:
            print(f"\n{write_diagnostics(rows, self.output_folder)}")
            if not gaps and isinstance(self.model, Score):
                print("The denoising gap needs another source's prior: --model.compare_with+ PATH")
            log_table(self.trainer, f"{self.tested_split}/diagnostics", rows)
            for logger in wandb_loggers(self.trainer):
                for path in sorted(self.output_folder.glob("*.png")):
                    logger.log_image(f"{self.tested_split}/{path.stem}", [str(path)])
