"""Small runs to select from and export."""

import numpy as np
import xarray as xr

import hepta_dask as hepta
from tests.products.eddies.oceans import dataset, hill, story, turbulence

_FOLDERS = []


def band(days=16):
    """Turbulence that drifts west round the globe, through the seam at 180°."""
    lon, lat = np.arange(-180.0, 180.0, 2.0), np.arange(20.0, 61.0, 2.0)
    heights = turbulence(3, (days, len(lat), len(lon)))
    heights = np.array([np.roll(height, -(day // 2), axis=1) for day, height in enumerate(heights)])
    return dataset({"lon": lon, "lat": lat}, adt=heights)


def band_folder(tmp_path_factory):
    """The run folder of `band`, which is made once in a process. Tests must not change it."""
    if not _FOLDERS:
        folder = tmp_path_factory.mktemp("band") / "run"
        hepta.track(band(), folder, eddies=True, workers=1, dashboard="off").close()
        _FOLDERS.append(folder)
    return _FOLDERS[0]


def lone_eddy(time=None, latitude=30.0, amplitude=0.2):
    """An anticyclone that drifts east for four steps. `time` is (values, attributes)."""
    heights = story(lambda t, z: hill(z, 18.3 + 3 * t + 20.2j, amplitude=amplitude), 4, columns=40)
    lon, lat = 10 + 0.1 * np.arange(40), latitude + 0.1 * np.arange(-20, 20)
    ocean = dataset({"lon": lon, "lat": lat}, adt=heights)
    return ocean.assign_coords(time=("time", *time)) if time else ocean


def on_a_plane(ocean):
    """The same fields on nodes 10 km apart. Track it with a `coriolis`."""
    axes = {it: (it, 1e4 * np.arange(40), {"units": "m"}) for it in "xy"}
    return ocean.rename(lon="x", lat="y").assign_coords(axes)


def leaning_vortices():
    """A cyclone and an anticyclone on three levels, at two times."""
    x, y = np.meshgrid(np.arange(20.0), np.arange(10.0))
    shift = np.array([0.0, 0.4, 0.8])[:, None, None]
    east, north = np.pi * (x - shift + 0.3) / 10, np.pi * (y + 0.3) / 10
    u, v = -np.sin(east) * np.cos(north), np.cos(east) * np.sin(north)
    dimensions = ("time", "depth", "lat", "lon")
    return xr.Dataset(
        {name: (dimensions, [it, it], {"units": "m/s"}) for name, it in {"u": u, "v": v}.items()},
        {
            "time": ("time", [0.0, 1.0], {"units": "days since 2020-01-01"}),
            "depth": ("depth", [0.0, 50.0, 100.0], {"units": "m", "positive": "down"}),
            "lat": ("lat", 30 + 0.1 * y[:, 0], {"units": "degrees_north"}),
            "lon": ("lon", 0.1 * x[0], {"units": "degrees_east"}),
        },
    )


def whole(folder, name):
    """An output as xarray alone reads it."""
    return xr.load_dataset(folder / f"{name}.nc", decode_timedelta=False)


def flat(ragged):
    """One row for each observation, with the variables of its trajectory."""
    table = ragged.drop_dims(["trajectory", "vertex"], errors="ignore").to_dataframe()
    for name, values in ragged.data_vars.items():
        if values.dims == ("trajectory",):
            table[name] = np.repeat(values.values, ragged.rowsize.values)
    return table.reset_index(drop=True)
