"""Training note dictionaries, and the paper's comparison of decompositions."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, cast

import torch
from torch import Tensor

from lightning_modules.callbacks.plain_state import rebuild_settings
from lightning_modules.optimization.each_note import Alone, SelectionState, clip_each, select
from lightning_modules.scoring.notes import (
    Comparison,
    LabelledNotes,
    NoteScorer,
    report_note_scores,
)
from lightning_modules.training import Terms, TrainedModule
from priorsep.data import Batch
from priorsep.errors import UserError, check_range
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.networks.adversary import Adversary
from priorsep.networks.flow_layers import normal_log_prob
from priorsep.settings import refuse_unused_arguments
from priorsep.solvers.dictionary_search import Search, build_decomposer
from priorsep.transcription.transcriber import transcribe


@dataclasses.dataclass(frozen=True)
class Independence:
    """The conditional Glow's objective, beside the nuisance part's NLL.

    Args:
        semantic_weight: Of the MSE between the semantic part and the one-hot note.
        adversary_weight: Of the adversary's cross-entropy, which the flow maximises.
        adversary_steps: Its updates for each batch.
        adversary_lr: Its learning rate.
    """

    semantic_weight: float = 1e4
    adversary_weight: float = 0.05
    adversary_steps: int = 5
    adversary_lr: float = 1e-3

    def __post_init__(self) -> None:
        check_range(0, 1e12, semantic_weight=self.semantic_weight)
        check_range(0, 1e12, adversary_weight=self.adversary_weight)
        check_range(1, 10**4, adversary_steps=self.adversary_steps)
        check_range(1e-12, 10, adversary_lr=self.adversary_lr)


class DdsModule(TrainedModule[NoteDictionary]):
    """Trains the conditional Glow, or all notes' RealNVPs at once. The loss is in nats a frame.

    Args:
        network: Kind, features and size.
        independence: The Glow's objective.
        dither: Standard deviation of the noise added to training frames' features.
        search: Settings of the decompositions in `test`.
        comparison: What `test` compares.
        alone: Let each note's RealNVP clip, stop and keep its best weights by itself, as in the
            paper. `val/loss` is then the mean of the notes' best losses.
        l2: Weight of the sum of each flow's squared parameters in its loss.
    """

    model_type = NoteDictionary
    # The flow is trained to confuse its adversary.
    directions: ClassVar = {
        "semantic_mse": "min",
        "adversary_cross_entropy": "max",
        "note_accuracy": "max",
    }
    network: DdsSettings

    def __init__(
        self,
        network: DdsSettings = DdsSettings(),
        independence: Independence = Independence(),
        dither: float = 0.0,
        search: Search = Search(),
        comparison: Comparison = Comparison(),
        alone: Alone | None = None,
        l2: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        check_range(0, 10, dither=dither, l2=l2)
        self.l2 = l2
        self.independence = independence
        self.dither = dither
        self.search = search
        self.comparison = comparison
        self.alone = alone
        rebuild_settings(self)
        if self.network.kind == "realnvp":
            refuse_unused_arguments(DdsModule, "with kind realnvp", independence=self.independence)
        elif alone is not None:
            raise UserError("model.alone is for RealNVPs; remove it, or set network.kind: realnvp")
        self._selection: SelectionState | None = None

    def _add_adversary(self, model: NoteDictionary) -> None:
        sizes = (model.free, model.bins // 2, len(model.sources))
        self.adversary = (
            Adversary(*sizes, self.independence.adversary_lr) if model.conditional else None
        )

    def build(self) -> NoteDictionary:
        if not hasattr(self.data, "all_windows"):
            raise UserError("a note dictionary needs labelled notes; use datamodules.MapsNotesData")
        if self.data.crop_length != self.network.window:
            raise UserError(f"data.crop_length is not the window; set it to {self.network.window}")
        if self.network.classifier and self.init_from is None:
            raise UserError("fit trains no classifier; add one with --config dds/note-finder")
        model = super().build()
        if model.mean_frames is not None:
            windows = cast(LabelledNotes, self.data).all_windows()
            model.mean_frames.copy_(torch.stack([model.frame_features(w).mean(0) for w in windows]))
        self._add_adversary(model)
        return model

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        self._add_adversary(self.model)
        if self.adversary is not None:
            self.adversary.stored = checkpoint["adversary_optimizer"]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        if (stored := checkpoint.get("alone")) and self.trainer.state.fn == "fit":
            state = checkpoint["state_dict"]
            live = stored["weights"]
            self._selection = stored | {"weights": {name: state[name] for name in live}}
            state.update(live)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["adversary_optimizer"] = self.adversary and self.adversary.optimizer_state()
        if self._selection is not None:  # The stored model is the best; training goes on from here.
            state = checkpoint["state_dict"]
            best = self._selection["weights"]
            checkpoint["alone"] = {**self._selection, "weights": {key: state[key] for key in best}}
            state.update(best)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.alone is not None:
            clip_each(self.model.parameters(), self.alone.clip)

    def validation_step(self, batch: Batch) -> None:
        if self.alone is None or self.trainer.state.fn != "fit":
            return super().validation_step(batch)
        nll = -self.model.note_log_probs(self._frames(batch))
        self.results.update(zip(batch["id"], nll.tolist(), strict=True))

    def on_validation_epoch_end(self) -> None:
        if self.alone is None or self.trainer.state.fn != "fit":
            return super().on_validation_epoch_end()
        losses = torch.tensor(list(self.gathered().values())).mean(0).nan_to_num(math.inf)
        if not self.trainer.sanity_checking:
            weights = dict(self.model.named_parameters("model"))
            with torch.inference_mode(False):
                self._selection = select(self._selection, losses, weights, self.alone.patience)
            losses = self._selection["losses"]
            self.trainer.should_stop |= bool(self._selection["stale"].min() >= self.alone.patience)
        self.log_means("val", [{"loss": float(losses.mean())}])

    def _frames(self, batch: Batch) -> Tensor:
        frames = self.model.frame_features(batch["sources"])
        return frames + self.dither * torch.randn_like(frames)

    def losses(self, batch: Batch) -> Terms:
        latents, log_det = self.model.encode(self._frames(batch))
        semantic, free = latents.split([latents.shape[2] - self.model.free, self.model.free], 2)
        nll = -normal_log_prob(free).sum(2).mean(1) - log_det
        loss = nll
        if self.l2:
            flows = 1 if self.model.conditional else len(self.model.sources)
            squares = sum(weight.square().sum() for weight in self.model.flow.parameters())
            loss = nll + self.l2 * squares / flows  # The NLL is a mean over the flows too.
        if self.adversary is None:
            return {"loss": loss}
        if self.training:
            self.adversary.update(free.detach(), self.independence.adversary_steps)
        one_hot = torch.eye(semantic.shape[1], device=latents.device)
        error = (semantic - one_hot).square().mean((1, 2))
        confusion = self.adversary(free)
        weights = self.independence
        return {
            "loss": loss + weights.semantic_weight * error - weights.adversary_weight * confusion,
            "nll": nll,
            "semantic_mse": error,
            "adversary_cross_entropy": confusion,
            "note_accuracy": (semantic.argmax(2) == one_hot.argmax(1)).float().mean(1),
        }

    def on_test_start(self) -> None:
        data = cast(LabelledNotes, self.data)
        self._scorer = NoteScorer(self.model.freeze(), data, self.search, self.comparison)
        super().on_test_start()

    def compared_models(self) -> list[str]:
        return self.comparison.models

    def score_item(self, batch: Batch) -> object:
        return self._scorer(batch)

    def on_test_epoch_end(self) -> None:
        report_note_scores(self, [row for rows in self.gathered().values() for row in rows])

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        """Return a test item and the sound of its first notes, and nothing for single windows."""
        if "notes" not in batch:
            return {}
        mixture = batch["mixture"][0]
        first = batch["notes"][0, :4, 2].long().unique().tolist()
        decomposer = build_decomposer(self.model, self.search)
        audio = transcribe(mixture, self.model, decomposer, pitches=first).audio
        names = [self.model.sources[self.model.pitches.index(pitch)] for pitch in first]
        return {"mixture": mixture} | dict(zip(names, audio, strict=True))
