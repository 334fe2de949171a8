"""What the velocity gradient says about a point, and what its positions say about a track."""

import math
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Floats, Records
from hepta_dask.core.categories import PointType
from hepta_dask.kernels.geometry import great_circle, nearest_image
from hepta_dask.kernels.jit import inline_kernel, kernel, leaf_kernel
from hepta_dask.kernels.tracks.observe import AT_FOLD, BETWEEN

CENTRE_TOLERANCE = 1e-3
"""A focus is a centre if |Re λ| is below this fraction of |Im λ|: 0.6% of radius in one turn."""


class Columns(NamedTuple):
    """The variables of an observation, as results name them."""

    time: Floats
    x: Floats
    y: Floats
    step: Array
    type: Array
    polarity: Array
    vorticity: Array
    divergence: Array
    strain: Array
    eigenvalue_1: Array
    eigenvalue_2: Array
    eigenvalue_imag: Array
    stable_direction: Array
    unstable_direction: Array
    drift_u: Array
    drift_v: Array


def describe(rows: Records, kinds: Array, geographic: bool, hemisphere: int) -> Columns:
    """Compute the variables of OBSERVATION records, given the kind of each."""
    dtypes = {"time": "f8", "x": "f8", "y": "f8", "step": "i4", "type": "i1", "polarity": "i1"}
    columns = Columns(*(np.empty(len(rows), dtypes.get(name, "f4")) for name in Columns._fields))
    _classify(rows, kinds, 0 if geographic else hemisphere, columns)
    _find_directions(rows, columns)
    return columns


@inline_kernel
def _point_type(kind: int, growth: float, frequency: float) -> int:
    """Tell the type of a point from the mean real part and imaginary part of its eigenvalues."""
    if kind < 0:
        return PointType.SADDLE.value
    if frequency == 0.0:
        return PointType.STABLE_NODE.value if growth < 0.0 else PointType.UNSTABLE_NODE.value
    if abs(growth) <= CENTRE_TOLERANCE * frequency:
        return PointType.CENTRE.value
    return PointType.STABLE_FOCUS.value if growth < 0.0 else PointType.UNSTABLE_FOCUS.value


@leaf_kernel
def _classify(rows: Records, kinds: Array, hemisphere: int, out: Columns) -> None:
    """Fill all the columns but a saddle's directions.

    The eigenvalues are (divergence ± √(strain² - vorticity²)) / 2.

    A hemisphere of 0 stands for that of each point's latitude.
    """
    for n in range(len(rows)):
        row = rows[n]
        kind = kinds[n]
        vorticity = np.float64(row["vorticity"])
        growth = 0.5 * row["divergence"]
        strain_squared = (
            np.float64(row["normal_strain"]) ** 2 + np.float64(row["shear_strain"]) ** 2
        )
        okubo_weiss = strain_squared - vorticity**2
        size = 0.5 * math.sqrt(abs(okubo_weiss))
        are_real = okubo_weiss >= 0.0 or kind < 0
        spread = size if are_real else 0.0
        frequency = 0.0 if are_real else size
        north = hemisphere > 0 or (hemisphere == 0 and row["y"] >= 0.0)
        out.time[n] = row["time"]
        out.x[n] = row["x"]
        out.y[n] = row["y"]
        out.step[n] = max(row["step"], BETWEEN)
        out.type[n] = _point_type(kind, growth, frequency)
        if row["step"] == AT_FOLD:
            out.type[n] = PointType.DEGENERATE.value
        # Polarity is +1 if cyclonic, -1 if anticyclonic, and 0 for a saddle.
        turning = int(vorticity > 0.0) - int(vorticity < 0.0)
        out.polarity[n] = int(kind > 0) * (turning if north else -turning)
        out.vorticity[n] = vorticity
        out.divergence[n] = row["divergence"]
        out.strain[n] = math.sqrt(strain_squared)
        out.eigenvalue_imag[n] = frequency
        out.eigenvalue_1[n] = growth + spread
        out.eigenvalue_2[n] = growth - spread
        out.drift_u[n] = row["drift_u"]
        out.drift_v[n] = row["drift_v"]


@leaf_kernel
def _find_directions(rows: Records, out: Columns) -> None:
    """Find a saddle's eigenvectors, as angles in [0, π) anticlockwise from east.

    They are the lines that the flow does not turn: sin 2(angle - axis) = vorticity / strain, where
    the axis is that of stretching.
    """
    for n in range(len(rows)):
        stable = unstable = math.nan
        if out.type[n] == PointType.SADDLE.value:
            axis = 0.5 * math.atan2(rows[n]["shear_strain"], rows[n]["normal_strain"])
            lean = 0.5 * math.asin(min(max(out.vorticity[n] / out.strain[n], -1.0), 1.0))
            stable = axis + 0.5 * math.pi - lean
            unstable = axis + lean
            stable -= math.pi * math.floor(stable / math.pi)
            unstable -= math.pi * math.floor(unstable / math.pi)
        out.stable_direction[n] = stable
        out.unstable_direction[n] = unstable


@kernel
def measure_lengths(
    x: Floats, y: Floats, sizes: Array, geographic: bool, periods: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Measure the metres along each track of a ragged array, and from its start to its end."""
    along = np.zeros(len(sizes))
    across = np.zeros(len(sizes))
    first = 0
    for track, size in enumerate(sizes):
        last = first + size - 1
        east = north = 0.0
        for n in range(first, last):
            if geographic:
                along[track] += great_circle(x[n], y[n], x[n + 1], y[n + 1])
            else:
                dx = nearest_image(x[n + 1] - x[n], periods[0])
                dy = nearest_image(y[n + 1] - y[n], periods[1])
                along[track] += math.hypot(dx, dy)
                east = east + dx
                north = north + dy
        if geographic:
            across[track] = great_circle(x[first], y[first], x[last], y[last])
        else:
            across[track] = math.hypot(east, north)
        first += size
    return along, across
