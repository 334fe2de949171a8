"""`hepta export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

from hepta_dask.cli.options import Fill, Overwrite, Run, Smooth, with_options
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.outputs.exports import FormatName, choose_dataset
from hepta_dask.products.registry import DATASETS

if TYPE_CHECKING:
    DatasetName = str
else:  # typer lists the choices of a Literal.
    DatasetName = Literal[tuple(name for name, output in DATASETS.items() if output.kind.is_table)]

_FORMAT = "pet is the atlas of py-eddy-tracker, and clouddrift reads netcdf. By default, from PATH."
_DATASET = "What to export. By default tracks (or axes), and eddies for pet, --fill and --smooth."
_ENDINGS: dict[str, FormatName] = {
    ".parquet": "parquet",
    ".csv": "csv",
    ".geojson": "geojson",
    ".zarr": "zarr",
}


@with_options(Criteria)
def export(
    run: Run,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="PATH", help="The file; a folder for zarr and pet."),
    ],
    format: Annotated[FormatName | None, typer.Option("--format", "-f", help=_FORMAT)] = None,
    dataset: Annotated[DatasetName | None, typer.Option(help=_DATASET)] = None,
    fill: Fill = False,
    smooth: Smooth = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Write a run, or a selection from it, in the format of another tool."""
    from hepta_dask.api.functions import open_run
    from hepta_dask.api.result import view_of
    from hepta_dask.outputs.ragged import length

    format = format or _ENDINGS.get(output.suffix.lower())
    if format is None:
        raise InputError(f"Give --format for {output}: {', '.join(get_args(FormatName))}.")
    dataset = dataset or ("eddies" if fill or smooth else None)
    with open_run(run).select(**options) as result:
        paths = result.export(
            format, output, dataset=dataset, overwrite=overwrite, fill=fill, smooth=smooth
        )
        view = view_of(result)
        name = choose_dataset(format, dataset, view.main, DATASETS)
        count = length(view.dataset(name))
        total = length(view.whole.dataset(name))
        unasked = dataset is None and name == "tracks" and "eddies" in result
    if total and not count:
        logger.warning("Nothing meets the selection. Lifetimes are in days, and radii in km.")
    how_many = f"{count:,}" if count == total else f"{count:,} of {total:,}"
    targets = " and ".join(map(str, paths))
    typer.echo(f"Wrote {how_many} {name.replace('_', ' ')} to {targets}")
    if unasked:
        typer.echo("For the eddies, add --dataset eddies.")
