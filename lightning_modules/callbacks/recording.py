"""Recording a run's settings once they have taken effect."""

import yaml
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from lightning_modules.callbacks.run_folder import RunFolder


class RecordConfig(Callback):
    """Stores the config after the first batch: one that is refused, or never used, leaves none."""

    def __init__(self, run: RunFolder, text: str) -> None:
        self.run, self.text, self._done = run, text, False

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, *_: object, **__: object
    ) -> None:
        if self._done or not trainer.is_global_zero:
            return
        self._done = True
        self.run.keep_config(self.text)
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                logger.log_hyperparams({"fit": yaml.safe_load(self.text)})
