"""Compiling the kernels once for an install, and not once in every worker."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from hepta_dask.cluster import Capacity
from hepta_dask.kernels.jit import cache_marker
from hepta_dask.run import planning
from hepta_dask.run.settings import parse_settings
from hepta_dask.run.stages import build_graph
from hepta_dask.tracking.stage import run_here


def compile_kernels(eddies: bool, say: Callable[[str], None]) -> None:
    """Unless it was done before, take a tiny field through every stage in this process."""
    marker = cache_marker("eddies" if eddies else "tracks")
    if marker.exists():
        return
    from hepta_dask.demo import make_ocean

    say("Compiling the kernels, which happens once for each install.")
    with tempfile.TemporaryDirectory() as folder:
        settings = parse_settings({"eddies": eddies})
        job = planning.request(make_ocean(days=3), Path(folder), settings)
        run_here(build_graph(planning.planned(job, Capacity(1, 2**40))).stages)
    marker.touch()
