"""torchrun, SLURM, Macs and several GPUs, each by the signs that Lightning reads."""

import os
from unittest.mock import patch

import pytest
import torch
from helpers import fails, run
from lightning import fabric
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import CPUAccelerator, MPSAccelerator
from lightning.pytorch.utilities import rank_zero_only

from lightning_modules.command_line import program

FIT = ["fit", "--config", "flow/tiny"]
JOB = {"JOB_ID": 7, "JOB_NAME": "job", "NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
TORCHRUN = {"TORCHELASTIC_RUN_ID": "run", "WORLD_SIZE": "4", "LOCAL_WORLD_SIZE": "2"}
TORCHRUN |= {"RANK": "3", "LOCAL_RANK": "1", "GROUP_RANK": "1"}


def slurm(**changes):
    return {f"SLURM_{key}": str(value) for key, value in (JOB | changes).items()}


@pytest.fixture(autouse=True)
def nothing_is_launched(monkeypatch):
    monkeypatch.setattr(program.Program, "_run_subcommand", lambda *_: None)
    yield
    rank_zero_only.rank = 0


def trainer_under(variables, *flags):
    with patch.dict(os.environ, variables):
        trainer = program.run([*FIT, *flags]).trainer
        external = trainer.strategy.cluster_environment.creates_processes_externally
        return trainer.global_rank, trainer.world_size, external


@pytest.mark.parametrize("flags", [[], ["--trainer.devices", "2", "--trainer.num_nodes", "2"]])
def test_torchrun_inside_a_slurm_job_gives_each_process_its_rank(flags):
    assert trainer_under(slurm(NTASKS=2, NTASKS_PER_NODE=1) | TORCHRUN, *flags) == (3, 4, True)


def test_one_slurm_task_starts_a_process_for_each_device():
    assert trainer_under(slurm(NTASKS_PER_NODE=1), "--trainer.devices", "2") == (0, 2, False)


@pytest.mark.parametrize("per_node", [{}, {"NTASKS_PER_NODE": 2}])
def test_a_batch_script_without_srun_starts_its_own_processes(per_node):
    assert trainer_under(slurm(NTASKS=2, **per_node), "--trainer.devices", "2") == (0, 2, False)


@pytest.mark.parametrize(
    ("variables", "flags"),
    [
        (
            slurm(NTASKS=2, NTASKS_PER_NODE=2),
            "--trainer.devices 2 --trainer.plugins SLURMEnvironment",
        ),
        (slurm(NTASKS=2, NTASKS_PER_NODE=1), "--trainer.devices 1 --trainer.num_nodes 2"),
        (
            slurm(NTASKS=4, NTASKS_PER_NODE=2) | {"MASTER_ADDR": "127.0.0.1"},
            "--trainer.devices 2 --trainer.num_nodes 2",
        ),
        ({"LOCAL_RANK": "0"}, "--trainer.devices 2"),
    ],
)
def test_waiting_for_processes_that_never_come_is_refused(variables, flags):
    with patch.dict(os.environ, variables):
        assert "srun or torchrun" in fails(*FIT, *flags.split())


def test_srun_has_started_them_already():
    job = slurm(NTASKS=2, NTASKS_PER_NODE=2, STEP_NUM_TASKS=2, PROCID=1, LOCALID=1)
    assert trainer_under(job, "--trainer.devices", "2") == (1, 2, True)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (slurm(NTASKS=4, NTASKS_PER_NODE=4, STEP_NUM_TASKS=4), "4 processes were started"),
        (TORCHRUN, "4 processes were started"),
        (slurm(NTASKS=4), "--ntasks-per-node"),
    ],
)
def test_copies_that_would_ignore_each_other_are_refused(variables, message):
    with patch.dict(os.environ, variables):
        assert message in fails(*FIT, "--trainer.devices", 1)


def test_a_mac_uses_mps_only_when_asked_and_where_it_can(monkeypatch):
    for kind in (MPSAccelerator, fabric.accelerators.MPSAccelerator):
        monkeypatch.setattr(kind, "is_available", staticmethod(lambda: True))
    assert Trainer(logger=False).strategy.root_device.type == "mps"
    assert program.run(FIT).trainer.strategy.root_device == torch.device("cpu")
    asked = ["--trainer.accelerator", "mps"]
    assert program.run([*FIT, *asked]).trainer.strategy.root_device.type == "mps"
    assert "float64" in fails("fit", "--config", "instglow/tiny", *asked)
    assert "float64" in fails("test", "--config", "separate/flow-tiny", *asked)


def test_the_demo_stays_in_one_process_on_a_machine_with_several_devices(monkeypatch):
    sizes = []

    def note(self, _):
        sizes.append(self.trainer.world_size)
        raise SystemExit

    monkeypatch.setattr(CPUAccelerator, "auto_device_count", staticmethod(lambda: 2))
    monkeypatch.setattr(program.Program, "_run_subcommand", note)
    for command in (FIT, ["demo", "--quick"]):
        with pytest.raises(SystemExit):
            run(*command)
    assert sizes == [2, 1]
