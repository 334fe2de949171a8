from tests.slurm import slurm, slurm_daemons  # noqa: F401
