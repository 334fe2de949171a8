"""Run the benchmarks: `python -m benchmarks [NAME ...]`. Use a machine that is otherwise idle."""

import argparse
import os
import platform
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from benchmarks import (
    analysis,
    contours,
    eddies,
    figures,
    indexing,
    kernels,
    replay,
    runs,
    selection,
    transport,
    workers,
)
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run.compiling import compile_kernels

BENCHMARKS: dict[str, Callable[[Path], Mapping[str, Any]]] = {
    "kernels": kernels.measure,
    "year": runs.year,
    "growth": runs.growth,
    "small": runs.small,
    "extension": runs.extension,
    "replay": lambda data: replay.measure(data, eddies=False),
    "replay-eddies": lambda data: replay.measure(data, eddies=True),
    "small-tiles": runs.small_tiles,
    "workers": lambda _: workers.measure(),
    "contours": lambda _: contours.measure(),
    "eddies": lambda _: eddies.measure(),
    "indexing": lambda _: indexing.measure(),
    "selection": lambda _: selection.measure(),
    "analysis": lambda _: analysis.measure(),
    "figures": lambda _: figures.measure(),
    "particles": transport.particles,
    "manifolds": transport.manifolds,
    "retention": transport.retention,
    "global-map": transport.global_map,
}


def main() -> None:
    """Print each benchmark's figures as it ends."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; default all")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("runs/global-series"),
        help="where the simulated days are kept (2 GB for 1,000)",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")

    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    compile_kernels(PRODUCTS)
    for name in arguments.names or BENCHMARKS:
        print(f"\n{name}", flush=True)
        for label, value in BENCHMARKS[name](arguments.data).items():
            shown = f"{value:,.3f}".rstrip("0").rstrip(".") if isinstance(value, float) else value
            print(f"  {label:<52}{shown!s:>12}", flush=True)


if __name__ == "__main__":
    main()
