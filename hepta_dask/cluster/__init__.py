"""Local and SLURM clusters. Dask itself is imported only when one is started or joined."""

from hepta_dask.cluster.local import LocalLauncher
from hepta_dask.cluster.session import Session, capacity, connect, head_start
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity
from hepta_dask.cluster.slurm.cleanup import remove_keys
from hepta_dask.cluster.slurm.commands import NoAnswerError
from hepta_dask.cluster.slurm.endings import driver_ending, end_of, log_text, why_interrupted
from hepta_dask.cluster.slurm.jobsets import QueuedJob, cancel_jobs, in_driver_job, jobs
from hepta_dask.cluster.slurm.obstacles import obstacle
from hepta_dask.cluster.slurm.submission import driver_log, job_scripts, submit_driver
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
    "driver_ending",
    "driver_log",
    "end_of",
    "head_start",
    "in_driver_job",
    "job_scripts",
    "jobs",
    "log_text",
    "obstacle",
    "read_trouble",
    "remove_keys",
    "submit_driver",
    "why_interrupted",
]
