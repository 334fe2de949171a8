"""Compiling the kernels once for an install, and not once in every worker."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from hepta_dask.cluster import Capacity
from hepta_dask.core.reporting import logger
from hepta_dask.kernels.jit import cache_marker
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run.job import Job
from hepta_dask.run.settings import parse_settings


def compile_kernels(products: Iterable[str]) -> None:
    """Take a tiny field through these products in this process, unless that was done before."""
    wanted = {name for product in products for name in PRODUCTS[product].compiled_by}
    missing = [name for name in PRODUCTS if name in wanted and not cache_marker(name).exists()]
    if not missing:
        return
    from hepta_dask.demo import make_ocean

    names = ", ".join(missing)
    logger.info("Compiling the kernels of %s. This is done once for each install.", names)
    with tempfile.TemporaryDirectory() as folder:
        job = Job.from_inputs(make_ocean(days=3), Path(folder), parse_settings({}))
        for name, product in PRODUCTS.items():
            if name in wanted:
                job = job.with_product(name, product.model(**product.trial))
        job.with_tiles(Capacity(workers=1, memory=2**40)).run_here()
    for name in missing:
        cache_marker(name).touch()
