import subprocess
import sys

import pytest

from hepta_dask.cluster import Capacity, ClusterSettings, capacity
from hepta_dask.cluster.sizing import read_core_quotas, read_memory_limits, size_nodes
from hepta_dask.errors import InputError


def test_the_limits_of_a_control_group_and_its_parents_are_found(tmp_path):
    for name, text in {
        "user/memory.max": "4000",
        "user/shell/memory.max": "max",
        "other/memory.max": "1",
        "memory/job/memory.limit_in_bytes": "3000",
        "user/cpu.max": "250000 100000",
        "user/shell/cpu.max": "max 100000",
        "cpu,cpuacct/other/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/other/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/cpu.cfs_quota_us": "50000",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    membership = "5:cpu,cpuacct:/other\n4:memory:/job\n0::/user/shell\n"
    assert read_memory_limits(membership, tmp_path) == [3000, 4000]
    assert read_core_quotas(membership, tmp_path) == [1, 3]


def test_this_machine_is_sized_without_importing_dask():
    program = (
        "import sys; from hepta_dask import cluster; cluster.capacity(cluster.ClusterSettings());"
        "assert not {'dask', 'distributed', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_workers_that_cannot_fit_on_the_machine_are_refused():
    assert capacity(ClusterSettings(workers=3, memory="200MB")) == Capacity(3, 200_000_000)
    with pytest.raises(InputError, match="Use fewer workers, or less --memory"):
        capacity(ClusterSettings(memory="900TB"))


@pytest.mark.parametrize(
    ("options", "workers"),
    [
        ({}, [8, 8, 4]),
        ({"workers": 5}, [2, 2, 1]),
        ({"workers": 1}, [1, 0, 0]),
        ({"memory": "4GB"}, [3, 3, 1]),
    ],
)
def test_workers_are_spread_over_the_uneven_nodes_of_an_allocation(monkeypatch, options, workers):
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "8(x2),4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "2000")
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    settings = ClusterSettings(allocation=True, **options)
    assert [node.workers for node in size_nodes(settings, None)] == workers
    assert capacity(settings).workers == sum(workers)


def test_an_allocation_is_refused_outside_one(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_CPUS_PER_NODE", raising=False)
    with pytest.raises(InputError, match="sbatch script or under salloc"):
        capacity(ClusterSettings(allocation=True))
