"""Compiling the kernels once for an install, and not once in every worker."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from hepta_dask.cluster import Capacity
from hepta_dask.kernels.jit import cache_marker
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run import planning
from hepta_dask.run.settings import parse_settings


def compile_kernels(products: Iterable[str], say: Callable[[str], None]) -> None:
    """Unless it was done before, take a tiny field through these products in this process."""
    wanted = {"tracks", *products} - {"axes"}  # Axes have the kernels of tracks.
    wanted |= {need for name in wanted for need in PRODUCTS[name].needs}
    missing = [name for name in PRODUCTS if name in wanted and not cache_marker(name).exists()]
    if not missing:
        return
    from hepta_dask.demo import make_ocean

    say(f"Compiling the kernels of {', '.join(missing)}. This is done once for each install.")
    with tempfile.TemporaryDirectory() as folder:
        job = planning.request(make_ocean(days=3), Path(folder), parse_settings({}))
        for name, product in PRODUCTS.items():
            if name in wanted:
                job = planning.with_product(job, name, product.model(**product.trial))
        planning.planned(job, Capacity(1, 2**40)).run_here()
    for name in missing:
        cache_marker(name).touch()
