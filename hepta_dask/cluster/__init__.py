"""Local and SLURM clusters. Dask itself is imported only when one is sized or started."""

from hepta_dask.cluster.batch import job_scripts, submit_driver
from hepta_dask.cluster.session import Session, capacity, connect
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity
from hepta_dask.cluster.slurm import Job, cancel_jobs, jobs

__all__ = [
    "Capacity",
    "ClusterSettings",
    "Job",
    "Session",
    "cancel_jobs",
    "capacity",
    "connect",
    "job_scripts",
    "jobs",
    "submit_driver",
]
