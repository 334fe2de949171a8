"""`hepta sample`."""

from typing import Annotated

import typer

from hepta_dask import samples


def sample(name: Annotated[str, typer.Argument(help=", ".join(samples.SAMPLES))]) -> None:
    """Print the path of a sample of real altimetry, which is downloaded on first use."""
    typer.echo(samples.fetch(name))
