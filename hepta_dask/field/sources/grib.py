"""GRIB files, by way of cfgrib."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import chain, count
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr

from hepta_dask.errors import ReadError
from hepta_dask.field.sources.addresses import needs_extra
from hepta_dask.field.sources.base import UNREADABLE, reading
from hepta_dask.field.sources.versions import status_of

_PLACE_KEYS = ("dataDate", "dataTime", "stepRange", "stepType", "dataType", "level:float", "number")


def open_grib(path: str) -> xr.Dataset:
    """Open every message of a file lazily, as one Dataset."""
    return _scan_messages(path, status_of([path]))


@lru_cache(maxsize=8)
def _scan_messages(path: str, _status: str) -> xr.Dataset:
    """Open the messages of a file as one Dataset.

    The result is kept, since the whole file is read to find its messages.
    """
    try:
        from cfgrib.messages import FileStream
        from cfgrib.xarray_store import open_variable_datasets
    except (ImportError, RuntimeError) as error:  # The latter if ecCodes itself is not found.
        raise needs_extra(path, "grib", error) from error
    with reading(path, "the GRIB file"), TemporaryDirectory() as folder:
        problems = _misreadings(message for _, message in FileStream(path, errors="raise").items())
        # cfgrib would otherwise leave its index beside the user's file.
        options = {"indexpath": f"{folder}/{{short_hash}}.idx", "errors": "raise"}
        groups = open_variable_datasets(path, options, decode_cf=False, cache=False)
    if not groups:
        raise ReadError(path, "this GRIB file holds no message. Replace it with a good copy.")
    variables: dict[str, xr.Variable] = {}
    for group in sorted(groups, key=_precedence):
        attributes = group[_quantity(group)].attrs
        if problem := problems.get(
            (attributes["GRIB_paramId"], attributes.get("GRIB_typeOfLevel"))
        ):
            attributes[UNREADABLE] = problem
        variables |= _fitted_in(group, variables)
    return xr.Dataset(variables, attrs=groups[0].attrs)


def _misreadings(messages: Iterable[Any]) -> dict[tuple[int, str | None], str]:
    """Say what cfgrib would misread in silence, for each parameter and kind of level."""
    problems: dict[tuple[int, str | None], str] = {}
    grids: dict[object, str] = {}
    contents: dict[object, str] = {}
    for message in messages:
        quantity = message["paramId"], message.get("typeOfLevel")
        place = quantity, *(str(message.get(key)) for key in _PLACE_KEYS)
        grid = message.get("md5GridSection")
        content = message.get("md5DataSection")
        is_mirrored = message.get("iScansNegatively") and message["gridType"].startswith("regular")
        if is_mirrored or message.get("jPointsAreConsecutive"):
            problems[quantity] = "is stored by column or from the east. Convert it to netCDF first"
        elif grids.setdefault(quantity, grid) != grid:
            problems[quantity] = "is on more than one grid. Split the file, as grib_copy does"
        elif contents.setdefault(place, content) != content:
            problems[quantity] = "has other values for one time. Split the file, as grib_copy does"
    return problems


def _quantity(group: xr.Dataset) -> str:
    """Name the one variable of a group that is no coordinate."""
    return next(
        str(name) for name, variable in group.variables.items() if "GRIB_paramId" in variable.attrs
    )


def _precedence(group: xr.Dataset) -> tuple[bool, bool]:
    """Let components keep their names and those of their coordinates, on pressures above all."""
    name = _quantity(group)
    attributes = group[name].attrs
    return not name.startswith(("u", "v")), attributes.get("GRIB_typeOfLevel") != "isobaricInhPa"


def _fitted_in(group: xr.Dataset, known: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Rename what is known with other values: u_tropopause beside u, or step_2 beside step."""
    quantity = _quantity(group)
    names = {}
    sizes = {name: size for variable in known.values() for name, size in variable.sizes.items()}
    bare = ((name, n) for name, n in group.sizes.items() if name not in group.variables)
    group = group.rename_dims({name: f"{name}_{n}" for name, n in bare if sizes.get(name, n) != n})
    labels = [str(name) for name in group.variables if name != quantity]
    for name in sorted(labels, key=lambda name: name not in group.dims):
        for candidate in chain([name], (f"{name}_{number}" for number in count(2))):
            renamed = group.rename({name: candidate}) if candidate != name else group
            if candidate not in known or known[candidate].equals(renamed.variables[candidate]):
                group = renamed
                names[name] = candidate
                break
    variables = {str(name): variable for name, variable in group.variables.items()}
    attributes = variables[quantity].attrs
    linked = attributes.get("coordinates", "").split()
    attributes["coordinates"] = " ".join(names.get(name, name) for name in linked)
    suffixes = chain([attributes.get("GRIB_typeOfLevel")], count(2))
    candidates = chain([quantity], (f"{quantity}_{suffix}" for suffix in suffixes))
    variables[next(candidate for candidate in candidates if candidate not in known)] = (
        variables.pop(quantity)
    )
    return variables
