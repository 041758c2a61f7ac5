from pathlib import Path

import pytest
import torch

from priorsep.runtime import memory


def test_a_jobs_limit_counts_before_the_machines_memory():
    files = {
        "proc/meminfo": "MemTotal: 900 kB\nMemAvailable:   800 kB\n",
        "proc/self/cgroup": "0::/slurm/job/step\n",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max\n",
        "sys/fs/cgroup/slurm/job/step/memory.stat": "anon 5\n",
        "sys/fs/cgroup/slurm/job/memory.max": "5000\n",
        "sys/fs/cgroup/slurm/job/memory.stat": "anon 1000\nfile 3000\n",
    }
    assert memory._free_host_memory(Path()) is None
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        if name == "proc/meminfo":
            assert memory._free_host_memory(Path()) == 800 * 1024
    assert memory._free_host_memory(Path()) == 4000


def test_a_gpus_cached_blocks_count_as_free(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (600, 9000))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 500)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 100)
    counts = [memory.how_many_fit(64, size, torch.device("cuda")) for size in (1, 100, 10**6)]
    assert counts == [64, 8, 1]


def test_the_cpu_allocators_failure_is_recognised():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**60, dtype=torch.uint8)
    assert memory.is_out_of_memory(caught.value)
    assert not memory.is_out_of_memory(RuntimeError("shapes differ"))
