"""Finding, before the first step, what would end a run hours later."""

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from lightning_modules.callbacks.checkpointing import RunCheckpoint
from lightning_modules.callbacks.compatibility import callbacks_of
from lightning_modules.callbacks.monitoring import SPEEDS, direction
from lightning_modules.callbacks.plain_state import refuse_objects
from lightning_modules.training import TrainedModule
from priorsep.errors import UserError, check_choice
from priorsep.models import SourceModel

ALWAYS_LOGGED = ("val/loss", "train/loss", "lr", *SPEEDS)


def _may_log_its_own(part: object) -> bool:
    """Tell whether a module or a callback is the user's own, whose measures cannot be foreseen."""
    return type(part).__module__.partition(".")[0] not in ("lightning", "lightning_modules")


@torch.no_grad()
def _terms(trainer: Trainer, module: TrainedModule[SourceModel]) -> list[str]:
    """Return the names of the loss's terms, from one validation batch."""
    batch = next(iter(trainer.datamodule.val_dataloader()))  # type: ignore[attr-defined]
    batch = trainer.strategy.batch_to_device(trainer.precision_plugin.convert_input(batch))
    modes = {part: part.training for part in module.modules()}
    with trainer.precision_plugin.val_step_context():
        names = list(module.eval().losses(batch))
    for part, mode in modes.items():
        part.training = mode
    return names


class Preflight(Callback):
    """Refuses a monitor that is unknown or reversed, and a state that no checkpoint can hold."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for callback in callbacks_of(trainer, Callback):
            name = type(callback).__name__
            refuse_objects(callback.state_dict(), f"{name}.state_dict()")
            monitor = getattr(callback, "strict", True) and getattr(callback, "monitor", None)
            if isinstance(callback, RunCheckpoint) and monitor != "val/loss":
                self._check_monitor(trainer, "checkpoint.monitor", callback.monitor)
            elif isinstance(callback, EarlyStopping | ModelCheckpoint) and monitor:
                self._check_monitor(trainer, f"{name} monitor", monitor)
                if (mode := direction(pl_module, monitor)) not in (None, callback.mode):
                    raise UserError(
                        f"{name}: with mode {callback.mode} it would take the worst {monitor} for "
                        f"the best; set its mode to {mode}"
                    )

    def _check_monitor(self, trainer: Trainer, what: str, monitor: str) -> None:
        module = trainer.lightning_module
        if monitor.startswith("val/") and not trainer.enable_validation:
            raise UserError(f"{what} is {monitor} but validation is off; raise limit_val_batches")
        if monitor in (*ALWAYS_LOGGED, "epoch", "step") or monitor.startswith("lr-"):
            return
        unknowable = any(map(_may_log_its_own, [module, *callbacks_of(trainer, Callback)]))
        if isinstance(module, TrainedModule) and not unknowable:
            terms = _terms(trainer, module)
            logged = [f"{stage}/{term}" for stage in ("val", "train") for term in terms]
            check_choice(what, monitor, dict.fromkeys([*logged, *ALWAYS_LOGGED]))
