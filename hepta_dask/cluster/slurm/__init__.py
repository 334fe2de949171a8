"""Everything that is about SLURM alone.

- `commands` calls SLURM's programs, and tells what their complaints mean.
- `clusterfile` reads the user's description of a job, and `scripts` makes job scripts of it.
- `directives` reads a script's options as sbatch would.
- `jobsets` finds and cancels the jobs of a run, and `cleanup` does so after a killed driver.
- `obstacles` tells why a job will not start, and `endings` why it ended.
- `batch` and `allocation` launch workers, and `submission` submits the driver.

`scripts`, `batch` and `allocation` load Dask, so they are imported only where they are needed.
"""
