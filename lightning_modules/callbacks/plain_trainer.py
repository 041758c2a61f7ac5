"""What the commands provide, for a module under a Trainer that the user has made."""

import dataclasses
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer

from lightning_modules.callbacks.compatibility import callbacks_of
from lightning_modules.callbacks.monitoring import AudioExamples
from lightning_modules.callbacks.plain_state import plain
from lightning_modules.callbacks.recording import RecordConfig, send_config

TRAINER_SETTINGS = (
    "max_steps",
    "max_epochs",
    "precision",
    "accumulate_grad_batches",
    "gradient_clip_val",
    "num_devices",
    "num_nodes",
)
#: Attributes that hold a state and not a setting.
STATE = (
    "results",
    "restored_for",
    "position",
    "seen",
    "output_folder",
    "trainer",
    *vars(LightningModule()),
)


def _settings(part: object) -> dict[str, object]:
    """Return the class of a module or its data, and the public attributes that are settings."""
    kinds = bool | int | float | str | list | tuple | dict | Path | None
    found: dict[str, object] = {"class_path": f"{type(part).__module__}.{type(part).__qualname__}"}
    for name, value in vars(part).items():
        is_setting = isinstance(value, kinds) or dataclasses.is_dataclass(value)
        if is_setting and not name.startswith("_") and name not in STATE:
            found[name] = plain(value)
    return found


class SendSettings(Callback):
    """Gives a WandbLogger the settings of the module, its data and the trainer."""

    def _send(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        config = {
            "model": _settings(module),
            "data": _settings(module.data),
            "trainer": {name: getattr(trainer, name) for name in TRAINER_SETTINGS},
        }
        send_config(trainer, stage, config)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._send(trainer, pl_module, "fit")

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._send(trainer, pl_module, "test")


def missing_callbacks(trainer: Trainer) -> list[Callback]:
    """Return the callbacks that log audio and settings, unless the trainer has them."""
    missing: list[Callback] = []
    if not callbacks_of(trainer, AudioExamples):
        missing.append(AudioExamples())
    if not callbacks_of(trainer, RecordConfig) and not callbacks_of(trainer, SendSettings):
        missing.append(SendSettings())
    return missing
