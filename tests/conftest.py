import contextlib
import gc
import os
import shutil
from pathlib import Path

from priorsep.runtime.allocator import keep_freed_memory

keep_freed_memory()  # As the program does, which the tests run in their own process.
os.environ.update(OMP_NUM_THREADS="1", WANDB_MODE="disabled", WANDB_ERROR_REPORTING="false")
for name in [name for name in os.environ if name.startswith(("SLURM_", "WANDB_API_KEY"))]:
    del os.environ[name]
# Tests run in process and compare bits, so they see no GPU. Those marked `gpu` get them back.
os.environ.setdefault("PRIORSEP_TEST_GPUS", os.environ.get("CUDA_VISIBLE_DEVICES", "all"))
os.environ["CUDA_VISIBLE_DEVICES"] = ""

import pytest  # noqa: E402
import torch  # noqa: E402
from filelock import FileLock  # noqa: E402
from helpers import TINY, run  # noqa: E402


def pytest_collection_finish():
    """Lightning collects garbage in every command, which would search all imported objects."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["PRIORSEP_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def seeded_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def samples():
    """The folder of real audio; see docs/guides/data.md."""
    if not os.environ.get("PRIORSEP_SAMPLES"):
        pytest.skip("PRIORSEP_SAMPLES does not name a folder of real audio")
    return Path(os.environ["PRIORSEP_SAMPLES"])


@pytest.fixture(scope="session")
def ffmpeg():
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        pytest.skip("ffmpeg is not installed")


@pytest.fixture(scope="session")
def tiny_runs(tmp_path_factory, private_cache):
    """Every tiny recipe, trained once for all test processes."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "trained"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"), contextlib.chdir(folder):
        if not Path("done").exists():
            for recipe in TINY:
                run("fit", "--config", recipe)
            for family in ("contrastive", "diffusion", "predictor", "transformer"):
                run("fit", "--config", f"{family}/tiny", "--data.source", "square")
            Path("done").touch()
    return folder / "runs"


@pytest.fixture
def runs(tiny_runs, tmp_path):
    """A copy of the tiny runs at ./runs, where the recipes look for them."""
    return Path(shutil.copytree(tiny_runs, tmp_path / "runs"))
