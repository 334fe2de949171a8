"""Distances and the Coriolis parameter.

They are stored with the plan, since sines and cosines differ in their last bit between machines.
"""

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.geometry import EARTH_RADIUS, METRES_PER_DEGREE, as_vectors
from hepta_dask.errors import InputError
from hepta_dask.field.grid import Grid
from hepta_dask.field.notes import Note
from hepta_dask.field.recipe import Metric

GRAVITY = 9.80665
EARTH_ROTATION = 7.292115e-5
EQUATORIAL_BAND = 5.0
"""Degrees on each side of the equator within which geostrophy is not used."""


def metric_of(grid: Grid) -> Metric:
    """Measure the steps between the nodes of a grid.

    The last node of an axis that does not wrap repeats the step before it.
    """
    unit = np.ones((1, 1))
    if grid.curvilinear:
        vectors = as_vectors(grid.x, grid.y, grid.geographic)
        vectors *= EARTH_RADIUS if grid.geographic else 1.0
        closed = np.concatenate([vectors, vectors[..., :1]], axis=2) if grid.period_x else vectors
        across = np.diff(closed, axis=2)
        up = np.diff(vectors, axis=1)
        across, up = (np.maximum(np.linalg.norm(steps, axis=0), 1e-9) for steps in (across, up))
        across = across if grid.period_x else np.hstack([across, across[:, -1:]])
        return Metric(across, unit, np.vstack([up, up[-1:]]))
    across = _steps(grid.x, grid.period_x)[None, :]
    up = _steps(grid.y, grid.period_y)[:, None]
    if not grid.geographic:
        return Metric(across, unit, up)
    shrinkage = np.cos(np.radians(grid.y))[:, None]
    return Metric(across * METRES_PER_DEGREE, shrinkage, up * METRES_PER_DEGREE)


def _steps(values: Floats, period: float) -> Floats:
    steps = np.diff(values)
    return np.append(steps, values[0] + period - values[-1] if period else steps[-1])


def gravity_over_f(grid: Grid, coriolis: float | None, notes: list[Note]) -> Floats:
    """Compute the factor from slope to speed, which is NaN in the equatorial band."""
    if coriolis is not None:
        return np.full((1, 1), GRAVITY / coriolis)
    if not grid.geographic:
        raise InputError(
            "Velocity cannot be derived from height on a grid with no latitude. Give the Coriolis "
            "parameter, as --coriolis 1e-4 (negative in the south)."
        )
    latitude = grid.y if grid.curvilinear else grid.y[:, None]
    equatorial = np.abs(latitude) < EQUATORIAL_BAND
    if equatorial.any():
        text = f"geostrophy fails at the equator: within {EQUATORIAL_BAND:g}° of it is left out"
        notes.append(Note("velocity", text, warning=True))
    sine = np.sin(np.radians(np.where(equatorial, np.nan, latitude)))
    return GRAVITY / (2 * EARTH_ROTATION * sine)
