"""Local and SLURM clusters. Dask itself is imported only when one is started or joined."""

from hepta_dask.cluster.local import LocalLauncher
from hepta_dask.cluster.session import Session, capacity, connect, head_start
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity
from hepta_dask.cluster.slurm.cleanup import remove_keys
from hepta_dask.cluster.slurm.commands import NoAnswerError
from hepta_dask.cluster.slurm.endings import (
    explain_driver_ending,
    explain_interruption,
    quote_log,
    read_log,
)
from hepta_dask.cluster.slurm.jobsets import QueuedJob, cancel_jobs, is_in_driver_job, list_jobs
from hepta_dask.cluster.slurm.obstacles import find_obstacle
from hepta_dask.cluster.slurm.submission import driver_log, make_job_scripts, submit_driver
from hepta_dask.cluster.supervisor import read_trouble

__all__ = [
    "Capacity",
    "ClusterSettings",
    "LocalLauncher",
    "NoAnswerError",
    "QueuedJob",
    "Session",
    "cancel_jobs",
    "capacity",
    "connect",
    "driver_log",
    "explain_driver_ending",
    "explain_interruption",
    "find_obstacle",
    "head_start",
    "is_in_driver_job",
    "list_jobs",
    "make_job_scripts",
    "quote_log",
    "read_log",
    "read_trouble",
    "remove_keys",
    "submit_driver",
]
