"""Local and SLURM clusters."""

from hepta_dask.cluster.settings import ClusterSettings

__all__ = ["ClusterSettings"]
