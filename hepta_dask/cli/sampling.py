"""Inputs to try the tool on: `hepta sample`, and the ocean of `hepta demo`."""

from pathlib import Path
from typing import Annotated

import typer

from hepta_dask import samples


def sample(name: Annotated[str, typer.Argument(help=", ".join(samples.SAMPLES))]) -> None:
    """Print the path of a sample of real altimetry, which is downloaded on first use."""
    typer.echo(samples.fetch(name))


def write_ocean(path: Path) -> Path:
    """Store the demo's ocean, without what lies on Japan. A file that is there is kept."""
    import numpy as np

    from hepta_dask.core.files import replacing
    from hepta_dask.demo import make_ocean
    from hepta_dask.plots.shoreline import on_land

    if not path.exists():
        ocean = make_ocean()
        lon, lat = np.meshgrid(ocean["lon"], ocean["lat"])
        ocean["adt"].values[:, on_land(lon.ravel(), lat.ravel()).reshape(lon.shape)] = np.nan
        with replacing(path) as partial:
            ocean.to_netcdf(partial, encoding={"adt": {"dtype": "f4"}})
    return path
