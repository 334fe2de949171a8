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
    markers = [cache_marker(name) for name in ("tracks", "eddies")[: 1 + eddies]]
    if all(marker.exists() for marker in markers):
        return
    from hepta_dask.demo import make_ocean

    which = "eddy kernels" if markers[0].exists() else "kernels"
    say(f"Compiling the {which}. This takes up to a minute, once for each install.")
    with tempfile.TemporaryDirectory() as folder:
        settings = parse_settings({"eddies": eddies})
        job = planning.request(make_ocean(days=3), Path(folder), settings)
        run_here(build_graph(planning.planned(job, Capacity(1, 2**40))).stages)
    for marker in markers:
        marker.touch()
