"""Training the classifiers of a note dictionary, whose flow stays frozen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, cast

from torch import Tensor
from torch.nn import functional

from lightning_modules.training import Terms, TrainedModule
from priorsep.data import Batch, DataRequest
from priorsep.errors import UserError, check_range
from priorsep.models.dds import NoteDictionary
from priorsep.networks.onset_classifier import OnsetClassifier
from priorsep.storage import load_model
from priorsep.transcription.training import RiseBatch, RiseRequest, onset_loss, with_new_classifier


@dataclass(frozen=True)
class NoteFinderSize:
    """Size of a note finder's classifiers.

    Args:
        classifier: Units in each of the onset classifier's two hidden layers.
        releases: The same for the classifier of the notes' ends. With 0, a rule finds them.
    """

    classifier: int = 192
    releases: int = 0

    def __post_init__(self) -> None:
        check_range(1, 16384, classifier=self.classifier)
        check_range(0, 16384, releases=self.releases)


class NoteFinderModule(TrainedModule[NoteDictionary]):
    """Learns which rises of a dictionary's activations are struck keys. It is supervised.

    With `network.releases`, it also learns how long they are held.

    Args:
        network: Size.
        dictionary: A note dictionary with mean frames. The result is a copy of it that holds the
            new classifier, so the file may move afterwards.
    """

    model_type = NoteDictionary
    directions: ClassVar = {"release_loss": "min", "accuracy": "max"}
    start_only = ("init_from", "dictionary")
    network: NoteFinderSize

    def __init__(
        self,
        network: NoteFinderSize = NoteFinderSize(),
        dictionary: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        self.dictionary_path = dictionary

    @staticmethod
    def _train_only_classifier(model: NoteDictionary) -> NoteDictionary:
        if model.classifier is None:
            raise UserError("the checkpoint has no classifier; give it as --model.dictionary")
        model.requires_grad_(False)
        model.classifier.requires_grad_(True)
        if model.releases is not None:
            model.releases.requires_grad_(True)
        return model

    def build(self) -> NoteDictionary:
        if self.dictionary_path is None:
            raise UserError("model.dictionary is not set; give it a trained note dictionary")
        dictionary = load_model(self.dictionary_path)
        if not isinstance(dictionary, NoteDictionary) or not dictionary.settings.mean_frames:
            raise UserError(
                f"{self.dictionary_path}: not a note dictionary with mean frames; train one with "
                "network.mean_frames: true"
            )
        if dictionary.sample_rate != self.data.sample_rate:
            raise UserError(
                f"the dictionary is at {dictionary.sample_rate} Hz; set data.sample_rate to that"
            )
        joined = with_new_classifier(dictionary, self.network.classifier, self.network.releases)
        return self._train_only_classifier(joined)

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        self._train_only_classifier(self.model)

    def model_sources(self) -> list[str]:
        return list(self.model.sources)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.data_request = DataRequest(content=RiseRequest(self.model))

    def losses(self, batch: Batch) -> Terms:
        if "inputs" not in batch:
            raise UserError("a note finder needs annotated pieces; use datamodules.PiecesData")
        rises = cast(RiseBatch, batch)
        outputs = cast(OnsetClassifier, self.model.classifier)(rises["inputs"]).float()
        correct = (outputs[:, 0] > 0) == (rises["targets"][:, 0] > 0)
        loss = onset_loss(outputs, rises["targets"])
        if self.model.releases is None:
            return {"loss": loss, "accuracy": correct.float()}
        logits = self.model.releases(rises["looks"]).float()
        held = functional.binary_cross_entropy_with_logits(logits, rises["held"], reduction="none")
        return {"loss": loss + held, "accuracy": correct.float(), "release_loss": held}

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        return {}
