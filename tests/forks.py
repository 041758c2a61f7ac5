"""Commands in processes of their own, without importing PyTorch and Lightning again."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

import torch
from helpers import ROOT
from lightning.pytorch import Callback

import __main__
import cli

#: Elsewhere a fork of a process with PyTorch in it is not safe.
CONTEXT = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _child(function, args, variables, log):
    if hasattr(os, "setsid"):
        os.setsid()  # A signal to its process group must not reach pytest.
    os.environ.update(variables)
    os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    with open(log, "a", buffering=1, encoding="utf-8") as file:
        for number in (1, 2):
            os.dup2(file.fileno(), number)
        sys.stdout = sys.stderr = file
        sys.exit(function(*args))


def command(*args):
    """Run a command as `python cli.py` would, so that Lightning can start more ranks of it."""
    words = [*map(str, args), "--trainer.enable_progress_bar", "false"]
    __main__.__spec__ = None
    sys.argv = [str(ROOT / "cli.py"), *words]
    return cli.main(words)


class Fork:
    """A process that runs `function(*args)` with more variables, and exits with its result."""

    def __init__(self, function, *args, **variables):
        handle, name = tempfile.mkstemp(".log", dir=".")
        os.close(handle)
        self.log = Path(name)
        self.process = CONTEXT.Process(target=_child, args=(function, args, variables, name))
        self.process.start()

    def kill(self):
        self.process.kill()
        self.process.join()

    def finish(self, status=0):
        """Wait for the exit status, and return all that the process printed."""
        self.process.join(400)
        self.kill()
        output = self.log.read_text(encoding="utf-8")
        assert self.process.exitcode == status, output
        return output


class FinalWeights(Callback):
    """Saves the weights with which each rank was stopped."""

    def on_exception(self, trainer, pl_module, exception):
        torch.save(pl_module.state_dict(), f"rank{trainer.global_rank}.pt")
