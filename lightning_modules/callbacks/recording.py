"""Recording a run's settings once they have taken effect, also under a user's own Trainer."""

import yaml
from lightning.pytorch import Callback, LightningModule, Trainer

from lightning_modules.callbacks.compatibility import callbacks_of
from lightning_modules.callbacks.monitoring import AudioExamples
from lightning_modules.callbacks.plain_state import public_settings
from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.loggers.media import wandb_loggers

TRAINER_SETTINGS = (
    "max_steps",
    "max_epochs",
    "precision",
    "accumulate_grad_batches",
    "gradient_clip_val",
    "num_devices",
    "num_nodes",
)


def send_config(trainer: Trainer, stage: str, config: object) -> None:
    """Put a config into the trainer's W&B runs, under the name of the stage."""
    for logger in wandb_loggers(trainer):
        logger.log_hyperparams({stage: config})


class RecordConfig(Callback):
    """Stores a fit's config after its first batch, so that a refused config leaves no file.

    For a test, it adds the settings that the solver was built with to `text`.
    """

    def __init__(self, run: RunFolder, text: str) -> None:
        self.run = run
        self.text = text
        self._done = False

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, *_: object, **__: object
    ) -> None:
        if self._done or not trainer.is_global_zero or trainer.fast_dev_run:  # type: ignore[attr-defined]
            return
        self._done = True
        self.run.keep_config(self.text)
        send_config(trainer, "fit", yaml.safe_load(self.text))

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        config = yaml.safe_load(self.text)
        arguments = config["model"].get("init_args", {})
        if "solver" in arguments and (used := getattr(pl_module, "used_solver", None)):
            arguments["solver"] = used
            header = "".join(line for line in self.text.splitlines(True) if line.startswith("#"))
            self.text = header + yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
            send_config(trainer, "test" if trainer.testing else "predict", config)

    on_predict_start = on_test_start


class SendSettings(Callback):
    """Gives a WandbLogger the settings of the module, its data and the trainer."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        config = {
            "model": public_settings(pl_module),
            "data": public_settings(pl_module.data),
            "trainer": {name: getattr(trainer, name) for name in TRAINER_SETTINGS},
        }
        send_config(trainer, "test" if trainer.testing else "fit", config)

    on_test_start = on_train_start


def missing_callbacks(trainer: Trainer) -> list[Callback]:
    """Return the callbacks that log audio and settings, unless the trainer has them."""
    missing: list[Callback] = []
    if not callbacks_of(trainer, AudioExamples):
        missing.append(AudioExamples())
    if not callbacks_of(trainer, RecordConfig) and not callbacks_of(trainer, SendSettings):
        missing.append(SendSettings())
    return missing
