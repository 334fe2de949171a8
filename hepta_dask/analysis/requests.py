"""From the arguments of `Result`'s methods to the analyses, and from those to memory or a file."""

import logging
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.products import writing
from hepta_dask.analysis.settings import (
    SCALAR_OPTIONS,
    VELOCITY_OPTIONS,
    CompositeSettings,
    PointSettings,
)
from hepta_dask.core.reporting import Reporter, default_reporter, logger
from hepta_dask.core.yamlfile import Model, refuse_unknown_keys, validated
from hepta_dask.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from hepta_dask.analysis.points.base import Answers, Points


def colocate_points(
    atlas: Atlas, given: Any, options: Mapping[str, Any]
) -> "tuple[Points, Answers]":
    """Open the points, and return them with a lazy stream of the eddies that hold each batch."""
    from hepta_dask.analysis.colocation import colocate
    from hepta_dask.analysis.points import open_points

    refuse_unknown_keys(options, PointSettings.model_fields, "Options")
    points = open_points(given, _part(PointSettings, options), atlas)
    return points, colocate(atlas, points)


def composite_of(
    atlas: Atlas,
    field: Any,
    variable: str | None,
    output: str | Path | None,
    overwrite: bool,
    client: "Client | None",
    options: Mapping[str, Any],
    reporter: Reporter | None = None,
) -> xr.Dataset:
    """In memory or, given a file to write, opened lazily from that."""
    from hepta_dask.analysis.composite import write_composite
    from hepta_dask.analysis.tasks import Workplace
    from hepta_dask.cluster import ClusterSettings
    from hepta_dask.field import InputSettings, open_scalar

    known = [*CompositeSettings.model_fields, *ClusterSettings.model_fields, *SCALAR_OPTIONS]
    refuse_unknown_keys(options, known, "Options")
    settings = _part(CompositeSettings, options)
    workers = _part(ClusterSettings, options)
    for name in VELOCITY_OPTIONS:
        if options.get(name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} is about a velocity, and a composite is of a scalar. "
                "Leave it out, and name the scalar with --variable."
            )
    with _naming_low_pass():
        reading = _part(InputSettings, {**options, "smooth": settings.low_pass})

    def write(path: Path, folder: Path | None) -> None:
        with _naming_low_pass():
            scalar = open_scalar(field, variable, reading)
        for note in scalar.notes:
            logger.log(
                logging.WARNING if note.warning else logging.DEBUG,
                "%s",
                _with_low_pass(note.advice),
            )
        place = Workplace(workers, client, folder, reporter or default_reporter())
        write_composite(atlas, scalar, settings, reading.max_gap is not None, place, path)

    if output is not None:
        refuse_to_replace(field, output)
        with writing(atlas.stored, output, (".nc",), overwrite) as draft:
            write(draft, draft.parent.parent)
        return xr.open_dataset(Path(output).expanduser(), decode_timedelta=False)
    with tempfile.TemporaryDirectory(prefix="hepta-") as scratch:
        write(Path(scratch, "composite.nc"), None)
        return xr.load_dataset(Path(scratch, "composite.nc"), decode_timedelta=False)


def _with_low_pass(message: str) -> str:
    """Give the input's filter the name that it has in a composite, whose `smooth` is another."""
    return re.sub(r"(?<=: )smooth\b", "low_pass", message.replace("--smooth", "--low-pass"))


@contextmanager
def _naming_low_pass() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if _with_low_pass(str(error)) == str(error):
            raise
        raise InputError(_with_low_pass(str(error))) from None


def refuse_to_replace(inputs: Any, output: str | Path) -> None:
    """Not even --overwrite lets a result take the place of what it is made from."""
    path = Path(output).expanduser()
    for name in inputs if isinstance(inputs, list | tuple) else [inputs]:
        if isinstance(name, str | Path) and Path(name).expanduser().resolve() == path.resolve():
            raise InputError(f"{output} is an input. Write to another name.")


def _part(model: type[Model], options: Mapping[str, Any]) -> Model:
    own = {
        name: str(value.expanduser().absolute()) if isinstance(value, Path) else value
        for name, value in options.items()
        if name in model.model_fields and value is not None
    }
    return validated(model, own, "Options")
