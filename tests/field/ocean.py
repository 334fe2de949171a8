"""One small ocean in its clean form, and ways of comparing other forms with it."""

import numpy as np
import xarray as xr

import hepta_dask as hepta
from hepta_dask.field import InputSettings, open_field

METRES_PER_DEGREE = np.radians(6_371_000.0)
EAST = {"standard_name": "eastward_sea_water_velocity", "units": "m s-1"}
NORTH = {"standard_name": "northward_sea_water_velocity", "units": "m s-1"}
DAYS = {"units": "days since 2000-01-01", "calendar": "standard"}
CUBE = ("time", "lat", "lon")
_READINGS = {}


def ocean(steps=4, lon=None, lat=None):
    """Drifting cells of flow, in whole mm/s, with an island. By default it circles the globe."""
    lon = np.arange(0.0, 360, 10) if lon is None else lon
    lat = np.arange(10.0, 70, 5) if lat is None else lat
    t, y, x = np.meshgrid(np.arange(steps), np.radians(lat), np.radians(lon), indexing="ij")
    u = np.sin(3 * x + 0.3 * t + 0.2) * np.cos(7 * y + 0.1) + 0.2 * np.sin(0.9 * t + x + 0.5)
    v = -np.cos(3 * x + 0.3 * t + 0.2) * np.sin(7 * y + 0.1) + 0.3 * np.cos(2 * x - 1.1 * t)
    u, v = np.round([u, v], 3)
    u[:, 4:8, 8:13] = v[:, 4:8, 8:13] = np.nan
    return xr.Dataset(
        {"uo": (CUBE, u, EAST), "vo": (CUBE, v, NORTH)},
        {
            "time": ("time", np.arange(float(steps)), DAYS),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )


def with_velocity(dataset, change, **attributes):
    """Both components passed through `change`, with attributes added, or removed by None."""
    changed = dataset.copy()
    for name in ("uo", "vo"):
        merged = {k: v for k, v in (dataset[name].attrs | attributes).items() if v is not None}
        changed[name] = (dataset[name].dims, change(dataset[name].values), merged)
    return changed


def with_coordinate(dataset, name, values=None, **attributes):
    """A coordinate with other values or, if any are given, other attributes."""
    values = dataset[name].values if values is None else values
    return dataset.assign_coords({name: (name, values, attributes or dataset[name].attrs)})


def write(dataset, path, **options):
    """Store the numbers and attributes as they are, with no fill value added."""
    plain = dataset.copy()
    for variable in plain.variables.values():
        if "_FillValue" not in variable.attrs:
            variable.encoding = {"_FillValue": None, **variable.encoding}
    plain.to_netcdf(path, **options)
    return path


def write_days(dataset, folder, name="day_{}.nc", **options):
    folder.mkdir(exist_ok=True)
    steps = range(dataset.sizes["time"])
    return [write(dataset.isel(time=[k]), folder / name.format(k), **options) for k in steps]


def opened(inputs, **settings):
    return open_field(inputs, InputSettings(**settings))


def cube(field, height=False):
    """All of a field, with shape (steps, 2 or 3, rows, columns)."""
    snapshots = field.read(range(len(field.axis)), height=height)
    return np.array([snapshot[: 2 + height] for snapshot in snapshots])


def warnings_of(field):
    return " | ".join(note.advice for note in field.notes if note.warning)


def track_table(inputs, **settings):
    """For each observation its step, position, polarity, vorticity and track length, sorted."""
    tracks = hepta.track(inputs, **settings).tracks
    lengths = np.repeat(tracks.rowsize.values, tracks.rowsize.values)
    columns = [tracks.step, tracks.lat, tracks.lon % 360, tracks.polarity, tracks.vorticity * 1e5]
    table = np.column_stack([*columns, lengths])[tracks.step.values >= 0]
    return table[np.lexsort(table[:, 2::-1].round(2).T)]


def labels(field):
    return [field.axis.label(step) for step in range(len(field.axis))]


def write_files(folder, **datasets):
    """Each under its name, with .nc added."""
    for name, dataset in datasets.items():
        write(dataset, folder / f"{name}.nc")
    return folder


def clean_reading(dataset, **settings):
    """The field and the values of a Dataset that tests compare with, and so never change."""
    key = id(dataset), repr(settings)
    if key not in _READINGS:
        field = opened(dataset, **settings)
        _READINGS[key] = field, cube(field), dataset  # Held, so that its id stays its own.
    return _READINGS[key][:2]


def assert_reads_as(field, expected, atol=1e-6):
    """A field has the dates, nodes and values of a clean Dataset."""
    clean, values = clean_reading(expected)
    assert labels(field) == labels(clean)
    np.testing.assert_allclose(field.grid.x, clean.grid.x, atol=1e-5)
    np.testing.assert_allclose(field.grid.y, clean.grid.y, atol=1e-5)
    np.testing.assert_allclose(cube(field), values, atol=atol)
