"""`torch.compile` for the training steps."""

import torch
from lightning.pytorch import LightningModule, Trainer

from lightning_modules.callbacks.compatibility import EarlySetup
from lightning_modules.training import TrainedModule
from priorsep.errors import UserError, check_choice


class Compile(EarlySetup):
    """Compiles the module's `losses`. The model stays as it is, and so do its checkpoints.

    The first batch runs uncompiled, because ActNorm and codebooks branch on their state in it.
    Validation, whose last batch has another size, does too.

    Args:
        backend: One of `torch.compiler.list_backends(None)`.
    """

    def __init__(self, backend: str = "inductor") -> None:
        check_choice("compile backend", backend, torch.compiler.list_backends(None))
        self.backend = backend

    def early_setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        setting = getattr(pl_module, "second_order", None)
        # The `eager` backend only traces, and leaves the derivatives to autograd.
        if stage == "fit" and self.backend != "eager" and setting and getattr(pl_module, setting):
            raise UserError(
                f"model.{setting} needs second derivatives, which torch.compile cannot take; run "
                f"without --compile, or set model.{setting} to 0"
            )

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, *_: object, **__: object
    ) -> None:
        if isinstance(pl_module, TrainedModule) and pl_module.compiled_losses is None:
            # Inductor would draw other noise than an uncompiled step does.
            options = {"fallback_random": True} if self.backend == "inductor" else None
            pl_module.compiled_losses = torch.compile(
                pl_module.losses,
                backend=self.backend,
                options=options,  # type: ignore[arg-type]
            )

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if isinstance(pl_module, TrainedModule):
            pl_module.compiled_losses = None
