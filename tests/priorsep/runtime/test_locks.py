"""File systems without `flock`, which the scheduler's scenarios cannot show."""

import errno
import os
from pathlib import Path

import pytest
from forks import Fork, command
from helpers import checkpoint, run, write
from probes import callback

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_killed_job_locks_nobody_out(code, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    for name in "abc":
        write(f"solos/saw/{name}.wav")
    Path("own.yaml").write_text(
        "data: {class_path: datamodules.FolderData, init_args: {root: solos, source: saw, "
        "sources: [saw], cache_dir: cache}}\n"
        "trainer: {default_root_dir: run, max_steps: 1, limit_val_batches: 0}"
    )
    fit = ["fit", "--config", "flow/tiny", "--config", "own.yaml"]
    Fork(command, *fit, *callback("Signal", step=1, name="SIGKILL")).finish(-9)
    # A marker would hold the name of the process, which another node cannot see to be dead.
    assert not any(path.stat().st_size for path in Path().rglob("*lock"))
    run(*fit)
    assert checkpoint("run")["global_step"] == 1 and "cannot lock run" in caplog.text
