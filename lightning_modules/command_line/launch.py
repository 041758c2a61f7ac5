"""Choosing the devices, and fitting in with whatever started the processes."""

import os
from collections.abc import Sequence

import torch
from jsonargparse import Namespace
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import CPUAccelerator, CUDAAccelerator
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from priorsep.errors import UserError


def _number(variable: str, default: int = 1) -> int:
    return int(os.environ.get(variable, default))


def started_processes() -> int:
    """Return how many copies of this command torchrun or srun has started."""
    if TorchElasticEnvironment.detect():
        return _number("WORLD_SIZE")
    # A batch script has SLURM_NTASKS too, where it is only what srun would start.
    tasks = _number("SLURM_NTASKS") if _number("SLURM_PROCID", 0) else 1
    return _number("SLURM_STEP_NUM_TASKS", tasks) if SLURMEnvironment.detect() else 1


def is_first_process() -> bool:
    """Tell whether this process will be rank 0, before there is a Trainer to ask."""
    if TorchElasticEnvironment.detect():
        return _number("RANK", 0) == 0
    if started_processes() > 1:
        return _number("SLURM_PROCID", 0) == 0
    return not any(_number(name, 0) for name in ("LOCAL_RANK", "NODE_RANK", "GROUP_RANK"))


def device_arguments(options: Namespace) -> dict[str, object]:
    """Return the Trainer's arguments in place of those that `options` leaves to us."""
    chosen: dict[str, object] = {}
    if options.accelerator == "auto" and not CUDAAccelerator.is_available():
        chosen["accelerator"] = "cpu"  # Lightning would take Apple's MPS, which has no float64.
    if TorchElasticEnvironment.detect():
        local = _number("LOCAL_WORLD_SIZE", started_processes())
        if options.devices == "auto":
            chosen["devices"] = local
        if options.num_nodes == 1:
            chosen["num_nodes"] = started_processes() // local
    return chosen


def device_kind(accelerator: object) -> torch.device:
    """Return the type of device that an accelerator, or its name, stands for."""
    on_cpu = accelerator == "cpu" or isinstance(accelerator, CPUAccelerator)
    return torch.device("cpu" if on_cpu else "cuda" if CUDAAccelerator.is_available() else "mps")


def cluster_plugins(given: Sequence[object], options: Namespace) -> list[ClusterEnvironment]:
    """Return the environment to add to the user's plugins, if Lightning would choose badly."""
    if any(isinstance(plugin, ClusterEnvironment) for plugin in given):
        return []
    if TorchElasticEnvironment.detect() or not SLURMEnvironment.detect():
        return []
    several = str(options.devices) != "1"
    if _number("SLURM_NTASKS") == 1 or (several and started_processes() == 1):
        return [LightningEnvironment()]  # Nobody else will start a process for each GPU.
    if _number("SLURM_NTASKS") > 1 and "SLURM_NTASKS_PER_NODE" not in os.environ:
        raise UserError("the job asks for --ntasks; ask for --ntasks-per-node, one for each device")
    return [SLURMEnvironment(auto_requeue=False)]  # Lightning's requeueing has files of its own.


def check_processes(trainer: Trainer) -> None:
    """Refuse a launch whose processes would ignore each other, or wait for ones that never come."""
    started = started_processes()
    wanted = trainer.num_devices * trainer.num_nodes
    if started > 1 and started != wanted:
        raise UserError(
            f"{started} processes were started but trainer.devices × trainer.num_nodes is "
            f"{wanted}; set --trainer.devices to the processes on each node, and "
            "--trainer.num_nodes to the nodes"
        )
    environment = getattr(trainer.strategy, "cluster_environment", None)
    if isinstance(environment, SLURMEnvironment | TorchElasticEnvironment) and started < wanted:
        raise UserError(
            f"trainer.devices × trainer.num_nodes is {wanted} but only this process was started; "
            f"start {wanted} with srun or torchrun"
        )
    if not isinstance(environment, LightningEnvironment):
        return
    # A batch script runs on its first node alone, even if it exports that node's address.
    needed = ["MASTER_ADDR", "NODE_RANK"] if "SLURM_JOB_ID" in os.environ else ["MASTER_ADDR"]
    if trainer.num_nodes > 1 and not all(name in os.environ for name in needed):
        raise UserError(
            f"trainer.num_nodes is {trainer.num_nodes} but nothing starts the other nodes; start "
            "with srun or torchrun, or set MASTER_ADDR, MASTER_PORT and NODE_RANK on each"
        )
    if wanted > 1 and environment.creates_processes_externally and "MASTER_PORT" not in os.environ:
        raise UserError(
            "LOCAL_RANK is set, so no other process would be started; unset it, or start all "
            "processes with srun or torchrun"
        )
