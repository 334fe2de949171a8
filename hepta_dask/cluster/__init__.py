"""Local and SLURM clusters. Dask itself is imported only when one is sized or started."""

from hepta_dask.cluster.batch import driver_log, job_scripts, submit_driver
from hepta_dask.cluster.local import LocalLauncher
from hepta_dask.cluster.session import Session, capacity, connect, head_start
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity
from hepta_dask.cluster.slurm import Job, cancel_jobs, in_driver_job, jobs
from hepta_dask.cluster.supervisor import end_of

__all__ = [
    "Capacity",
    "ClusterSettings",
    "Job",
    "LocalLauncher",
    "Session",
    "cancel_jobs",
    "capacity",
    "connect",
    "driver_log",
    "end_of",
    "head_start",
    "in_driver_job",
    "job_scripts",
    "jobs",
    "submit_driver",
]
