"""Tracking one tile, and reading its rows again."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats, Integers, Records
from hepta_dask.engine import store
from hepta_dask.engine.stage import WARNINGS, Window
from hepta_dask.field.field import Field
from hepta_dask.kernels.tracks.chains import STORED_ROW, copy_runs, strip_times
from hepta_dask.kernels.tracks.follower import Frame, Pieces, follow
from hepta_dask.kernels.tracks.keys import Origin

TRACK = "track"


class Tile(NamedTuple):
    """The arrays that a tile stores. The first two are packed."""

    pieces: Records
    walls: Records
    rows: Records
    """STORED_ROW records, piece after piece."""
    between: Floats
    """The times of the rows between snapshots."""

    def copy_runs(self, field: Field, runs: Integers, rows: Records) -> None:
        """Copy runs of rows, given as their first rows, sizes and targets in `rows`."""
        times = np.require(field.axis.values, np.float64, ["C", "W"])
        copy_runs(self.rows, self.between, times, np.ascontiguousarray(runs), rows)


def follow_window(
    field: Field, window: Window, epsilon: float, crossings: bool, warnings: set[str] | None = None
) -> Pieces:
    """Find the pieces of track in a window. `warnings` is as for `Field.read`."""
    origin = Origin(window.steps[0], window.rows[0], window.columns[0], *field.grid.shape)
    return follow(_frames(field, window, warnings), field.grid.mesh, origin, epsilon, crossings)


def _frames(field: Field, window: Window, warnings: set[str] | None) -> Iterator[Frame]:
    """Yield each snapshot with the seconds since the one before, which are NaN after a gap."""
    axis = field.axis
    for step, snapshot in zip(window.steps, field.read(*window, warnings=warnings), strict=True):
        time = float(axis.values[step])
        if step == 0 or axis.broken[step - 1]:
            seconds = math.nan
        else:
            seconds = (time - float(axis.values[step - 1])) * axis.si_per_unit
        yield Frame(snapshot.u, snapshot.v, time, seconds)


def as_stored(found: Pieces, warnings: Collection[str] = ()) -> store.Stored:
    """Pack the pieces of a tile as its task's result."""
    rows = np.empty(len(found.rows), STORED_ROW)
    between = np.empty(len(found.rows))
    between = between[: strip_times(found.rows, rows, between)]
    tile = Tile(store.pack(found.pieces), store.pack(found.walls), rows, between)
    facts: dict[str, object] = {"ruled_cubes": found.ruled_cubes}
    if warnings:
        facts[WARNINGS] = sorted(warnings)
    return store.Stored(tile._asdict(), facts)
