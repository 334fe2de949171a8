"""`hepta inspect`."""

import math
from pathlib import Path
from typing import Any

from hepta_dask.cli.options import ALL_SETTINGS, Config, Inputs, with_options
from hepta_dask.run.settings import parse_settings


@with_options(*ALL_SETTINGS)
def inspect(inputs: Inputs, config: Config = None, **options: Any) -> None:
    """Show what would be read and how, the tiles, and the memory and disk that a run needs."""
    from rich.filesize import decimal
    from rich.table import Table
    from rich.text import Text

    from hepta_dask import cluster
    from hepta_dask.cli.console import make_console
    from hepta_dask.products.registry import PRODUCTS
    from hepta_dask.run import planning
    from hepta_dask.run.compiling import compile_kernels
    from hepta_dask.run.job import Job

    settings = parse_settings(options, config)
    workers, memory = capacity = cluster.capacity(settings.cluster)
    job = Job.from_inputs(inputs, Path(), settings)
    compile_kernels(["tracks"])

    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for note in job.field().notes:
        shown = Text(f"Warning: {note.text}", "yellow") if note.warning else Text(note.text)
        if note.evidence:
            shown.append(f"\n  {note.grounds}", "dim")
        table.add_row(note.topic.capitalize(), shown)
    try:
        job = job.with_tiles(capacity)
        plan = job.plan
        shape = job.plan.tiling.shape
        planning.require_memory(job, job.manifest.products, memory)
        needs = [PRODUCTS[name].estimate(job) for name in job.manifest.products]
        most = max(need.worker_memory for need in needs)
        output = sum(need.output for need in needs)
        table.add_row(
            "Tiles",
            f"{math.prod(shape):,} ({' × '.join(map(str, shape))} in time, y and x), "
            f"as with --tile {plan.tiling}",
        )
        table.add_row(
            "Memory",
            f"about {decimal(most)} for each of {workers:,} workers, which each have "
            f"{decimal(memory)}",
        )
        rows = float(f"{plan.observations:.2g}")
        table.add_row(
            "Output",
            f"about {rows:,.0f} observations in {decimal(output)}, and up to "
            f"{decimal(output + sum(need.kept for need in needs))} of disk during the run, "
            f"{'with' if settings.track.eddies else 'without'} eddies",
        )
    finally:  # The decisions help to understand a plan that is refused.
        make_console().print(table, soft_wrap=False)
