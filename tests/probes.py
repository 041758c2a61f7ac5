"""Callbacks that tests add to watch or disturb a run, and a user's subclass."""

import json
import os
import signal
import socket
import time
from datetime import timedelta
from pathlib import Path

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.precision import MixedPrecision

from lightning_modules import FlowModule
from lightning_modules.optimization.settings import Optimization
from priorsep.models.flow import FlowSettings


def callback(name, /, **arguments):
    return [
        "--trainer.callbacks+",
        json.dumps({"class_path": f"probes.{name}", "init_args": arguments}),
    ]


class Recorder(Callback):
    """Saves what each rank saw and ended with."""

    def __init__(self):
        self.items = []
        self.noise = []
        self.unused = set()

    def on_before_optimizer_step(self, trainer, pl_module, optimizer):
        self.noise.append(torch.rand(()).item())
        named = pl_module.named_parameters()
        self.unused |= {name for name, x in named if x.requires_grad and x.grad is None}

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.items.append(batch["tokens"] if "tokens" in batch else batch["sources"])

    def on_train_end(self, trainer, pl_module):
        record = {"items": self.items, "noise": self.noise, "unused": sorted(self.unused)}
        path = Path(trainer.default_root_dir, f"rank{trainer.global_rank}.pt")
        torch.save(record | {"state": pl_module.state_dict()}, path)


def shipped(name, /, **arguments):
    """The flags for one of Lightning's own callbacks."""
    return ["--trainer.callbacks+", json.dumps({"class_path": name, "init_args": arguments})]


def batch_size(batch):
    return len(batch["id"])


class Weights(Callback):
    """Saves the weights after each step."""

    def __init__(self):
        self.history = []

    def on_train_batch_end(self, trainer, pl_module, *_):
        self.history.append({k: v.clone() for k, v in pl_module.state_dict().items()})
        torch.save(self.history, Path(trainer.default_root_dir, "weights.pt"))


class Hoarder(Callback):
    def state_dict(self):
        return {"seen": [Path("a")]}


class SavesHyperparameters(FlowModule):
    def __init__(
        self,
        network: FlowSettings = FlowSettings(),
        optimization: Optimization = Optimization(),
        factor: float = 1.0,
        notes: Path = Path("notes.txt"),
    ):
        super().__init__(network, optimization=optimization)
        self.save_hyperparameters()
        self.register_buffer("steps", torch.zeros(()))

    def losses(self, batch):
        self.steps += self.training
        return {"loss": self.hparams.factor * super().losses(batch)["loss"]}


class Signal(Callback):
    """Signals the last rank's own process during a step."""

    def __init__(self, step: int, name: str = "SIGTERM"):
        self.step = step
        self.name = name

    def on_before_backward(self, trainer, pl_module, loss):
        if trainer.global_step + 1 == self.step and trainer.global_rank == trainer.world_size - 1:
            os.kill(os.getpid(), getattr(signal, self.name))


class Poison(Callback):
    """Puts a NaN into the second example of a step, on the last rank."""

    def __init__(self, step: int):
        self.step = step

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        if trainer.global_step == self.step and trainer.global_rank == trainer.world_size - 1:
            batch["sources"][1, 0, 5] = torch.nan
            batch["id"][1] = "the poisoned item"


class KillDuringSave(Callback):
    """Dies by SIGKILL when half of a checkpoint has been written."""

    def __init__(self, step: int):
        self.step = step

    def on_save_checkpoint(self, trainer, pl_module, checkpoint):
        write = Path.write_bytes

        def die(path, data):
            write(path, data[: len(data) // 2])
            os.kill(os.getpid(), signal.SIGKILL)

        if trainer.global_step == self.step:
            Path.write_bytes = die


class CpuFloat16(MixedPrecision):
    """What `16-mixed` is on a GPU: float16 autocast and a gradient scaler."""

    def __init__(self):
        super().__init__("16-mixed", "cpu", torch.amp.GradScaler("cpu", init_scale=16))


def ask(data, request):
    """Attach a DataModule to a trainer whose module makes this request."""
    data.trainer = Trainer(accelerator="cpu", logger=False)
    module = LightningModule()
    module.data_request = request
    data.trainer.strategy.connect(module)
    return data


class Linger(Callback):
    """Before its `step` or test item, a job's first run makes a file and waits for a signal."""

    def __init__(self, step: int):
        self.step = step
        self.steps = 0

    def on_train_batch_start(self, trainer, *_):
        self.steps += 1
        if self.steps == self.step and "SLURM_RESTART_COUNT" not in os.environ:
            heard, teller = socket.socketpair()
            teller.setblocking(False)
            signal.set_wakeup_fd(teller.fileno())
            Path(trainer.default_root_dir, f"lingering-{trainer.global_rank}").touch()
            heard.recv(1)
            signal.set_wakeup_fd(-1)

    on_test_batch_start = on_train_batch_start


class LocalLocks(Callback):
    """For one process a node, `flock` is then as on Lustre with `localflock`: it never waits."""

    def __init__(self):
        import fcntl

        fcntl.flock = lambda *_: None


class SlowRank(Callback):
    """Cuts DDP's patience to three seconds during a test, and has the second rank take longer."""

    def on_test_epoch_start(self, trainer, pl_module):
        torch.distributed.distributed_c10d._set_pg_timeout(timedelta(seconds=3))

    def on_test_batch_start(self, trainer, *_):
        time.sleep(5 * trainer.global_rank)

    def on_test_epoch_end(self, trainer, pl_module):
        gathered = pl_module.gathered

        def and_be_patient_again():
            results = gathered()
            torch.distributed.distributed_c10d._set_pg_timeout(timedelta(minutes=30))
            return results

        pl_module.gathered = and_be_patient_again
