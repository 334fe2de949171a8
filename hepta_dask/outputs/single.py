"""One track or eddy along time, and what surrounds an eddy."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from hepta_dask.errors import InputError
from hepta_dask.outputs import period, ragged
from hepta_dask.outputs.format import OBS, TRAJECTORY
from hepta_dask.outputs.ragged import Catalogue


def has_id(catalogue: Catalogue, wanted: int) -> bool:
    """Tell whether a value is the id of one of the trajectories."""
    is_id = np.ndim(wanted) == 0 and np.asarray(wanted).dtype.kind in "iuf"
    return is_id and catalogue.index_of(np.asarray(wanted).item()) is not None


def find(catalogue: Catalogue, what: str, wanted: int) -> xr.Dataset:
    """Give one trajectory, lazily, or refuse its id."""
    if not has_id(catalogue, wanted):
        raise InputError(
            f"This run has no {what} with id {wanted!r}. Ids are whole numbers from 0."
        )
    return catalogue.find(np.asarray(wanted).item())


def along_time(observations: xr.Dataset) -> xr.Dataset:
    """Read observations into memory, with decoded time as their index."""
    plain = observations.drop_vars("rowsize", errors="ignore").compute().copy(deep=True)
    return period.with_dates(plain).load().swap_dims({OBS: "time"})


def relatives(events: xr.Dataset, eddy: xr.Dataset, role: str, other: str) -> list[int]:
    """List the `other` eddy of each event in which an eddy has a `role`, once, in order of time."""
    found: list[tuple[float, int]] = []
    for chunk in ragged.chunks(events):
        rows = np.flatnonzero(chunk[role].values == eddy["id"].values)
        times, ids = (chunk[name].variable[rows].values.tolist() for name in ("time", other))
        found.extend(zip(times, ids, strict=True))
    return list(dict.fromkeys(relative for _, relative in sorted(found)))


def bounding_saddles(
    eddy: xr.Dataset, tracks: xr.Dataset, track_of: Callable[[int], xr.Dataset]
) -> xr.Dataset:
    """Read the saddle on an eddy's outermost contour, at each step that has one."""
    saddles = eddy["saddle_id"].values
    steps = eddy["step"].values
    parts = [tracks.drop_dims(TRAJECTORY).isel({OBS: slice(0)})]
    ids = []
    for saddle in np.unique(saddles[saddles >= 0]):
        track = track_of(int(saddle))
        rows = np.flatnonzero(np.isin(track["step"].values, steps[saddles == saddle]))
        parts.append(track[list(parts[0].data_vars)].isel({OBS: rows}))
        ids.extend([saddle] * len(rows))
    found = xr.concat(parts, OBS)
    found["id"] = OBS, np.array(ids, np.int64), {"long_name": "id of the saddle's track"}
    return found.sortby("step")
