"""What a result is a result of: its models, solver, seed and data."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch

from priorsep.errors import UserError
from priorsep.files import write_json
from priorsep.hub import revision_of
from priorsep.metrics.fingerprints import Fingerprint
from priorsep.models import SourceModel
from priorsep.recipes import read_yaml
from priorsep.storage import find_model, load_model

FORMAT = 1
TRACK_FILE = ".priorsep-track.json"


@dataclass(frozen=True)
class ModelIdentity:
    """One trained model.

    Attributes:
        name: As the user gave it.
        family: Such as `flow`.
        sources: Their names.
        fingerprint: Of the weights. A checkpoint and its float32 export have the same. `evaluate`
            knows only the checksum of the model's file.
        training: The resolved config of its `fit`, if that lies beside the checkpoint.
        revision: Its commit, if it is from the Hugging Face Hub.
    """

    name: str
    family: str | None = None
    sources: list[str] = field(default_factory=list)
    fingerprint: str | None = None
    training: dict[str, Any] | None = None
    revision: str | None = None


@dataclass(frozen=True)
class DataIdentity:
    """The items that were scored. What is unknown, or differs between items, is None.

    Attributes:
        name: The DataModule's class, or the folder of the references.
        root: Where the audio is.
        split: Such as `test` or `validation`.
        channels: Of the signals that were scored.
        sample_rate: In Hz.
        sources: Their names.
    """

    name: str
    root: str | None = None
    split: str | None = None
    channels: int | None = None
    sample_rate: int | None = None
    sources: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Identity:
    """All that a result depends on.

    Attributes:
        data: The items.
        models: None are known of another tool's stems.
        solver: Its `name`, and the `settings` that it used.
        seed: Of the test's noise.
        estimates: The folder of stems that `evaluate` scored.
    """

    data: DataIdentity
    models: list[ModelIdentity] = field(default_factory=list)
    solver: dict[str, Any] | None = None
    seed: int | None = None
    estimates: str | None = None

    def to_json(self) -> dict[str, Any]:
        """Return plain values. Strict JSON has no infinity, so that becomes text."""
        return dict(json.loads(json.dumps(asdict(self), default=str), parse_constant=str))

    def columns(self) -> dict[str, object]:
        """Return the cells that tell this result's rows from another's in one spreadsheet."""
        families = dict.fromkeys(model.family for model in self.models if model.family)
        return {
            "models": " + ".join(model.name for model in self.models) or self.estimates,
            "family": " + ".join(families),
            "seed": self.seed,
            "data": self.data.name,
            "split": self.data.split,
            "channels": self.data.channels,
        }

    def caption(self) -> str:
        """Return the line that stands above a table."""
        data = self.data
        models = [f"{m.name} ({m.family})" if m.family else m.name for m in self.models]
        layouts = {None: "mixed numbers of channels", 1: "mono", 2: "stereo"}
        parts = [
            f"{' + '.join(models) or self.estimates or 'The model'} on {data.name}",
            data.split and f"{data.split} split",
            layouts.get(data.channels, f"{data.channels} channels"),
            data.sample_rate and f"{data.sample_rate} Hz",
            self.seed is not None and f"seed {self.seed}",
        ]
        return ", ".join(str(part) for part in parts if part)


def result_header(
    kind: str,
    identity: Identity | None,
    fingerprints: Mapping[str, Mapping[str, Fingerprint]],
    tracks: Mapping[str, str],
) -> dict[str, Any]:
    """Return the keys with which every scores.json opens.

    `fingerprints` are by item, and `tracks` by those items that are excerpts.
    """
    header: dict[str, Any] = {"format": FORMAT, "kind": kind, "tracks": dict(tracks)}
    if identity is not None:
        header["identity"] = identity.to_json()
        header["identity"]["data"]["items"] = dict(sorted(fingerprints.items()))
    return header


def write_track(folder: Path, track: str) -> None:
    """Record beside an item's references what they are an excerpt of."""
    write_json(folder / TRACK_FILE, {"format": FORMAT, "track": track})


def read_track(folder: Path) -> str | None:
    """Return what `write_track` recorded, if anything."""
    path = folder / TRACK_FILE
    try:
        return str(json.loads(path.read_bytes())["track"]) if path.is_file() else None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UserError(f"{path}: it is damaged; delete it, or save the references again") from None


def _weights_fingerprint(state: Mapping[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for key, value in sorted(state.items()):
        digest.update(f"{key}{tuple(value.shape)}".encode())
        digest.update(value.detach().cpu().contiguous().flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()[:16]


def _training_config(file: Path) -> dict[str, Any] | None:
    """Return the config with which a checkpoint's run was last started or resumed."""
    if file.parent.name != "checkpoints":
        return None
    run = file.parent.parent
    configs = [*run.glob("config.yaml"), *run.glob("config-[0-9]*.yaml")]
    if configs:
        with suppress(UserError):
            latest = max(configs, key=lambda path: (len(path.name), path.name))
            config = read_yaml(latest)
            return config if isinstance(config, dict) else None
    return None


def identify_model(name: str | None, model: SourceModel | None = None) -> ModelIdentity:
    """Describe the stored model `name`, or a `model` in memory that may have come from there."""
    if model is None:
        model = load_model(str(name))
    training = None
    if name is not None:
        with suppress(UserError):  # A trainer's checkpoint may be on a remote file system.
            training = _training_config(find_model(name).resolve())
    weights = _weights_fingerprint(model.state_dict())
    name = name or model.family
    sources = list(model.sources)
    return ModelIdentity(name, model.family, sources, weights, training, revision_of(name))
