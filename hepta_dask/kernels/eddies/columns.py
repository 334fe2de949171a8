"""From stored candidates to the columns of the output."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Integers, Records
from hepta_dask.kernels.eddies.measure import EFFECTIVE, PROFILE_UNIT, SPEED, Candidates
from hepta_dask.kernels.eddies.outline import unpack
from hepta_dask.kernels.eddies.overlap import Periods
from hepta_dask.kernels.eddies.patch import PROFILE_POINTS
from hepta_dask.kernels.geometry import nearest_image
from hepta_dask.kernels.indexing import put
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel

OF_EDDY = "amplitude", "speed_average", "ellipticity", "orientation"
OF_CONTOUR = "radius", "area", "shape_error", "level"


class EddyColumns(NamedTuple):
    """The variables of the output, with the observations along the axis that is marked n."""

    eddy: Array
    """Shape (OF_EDDY, n)."""
    contours: Array
    """Shape (2 contours, OF_CONTOUR, n)."""
    outlines: Array
    """Shape (2 contours, x and y, n, points)."""
    profiles: Array
    """Shape (n, points)."""
    cores: Array
    boundary: Array


@leaf_kernel
def copy_candidates(
    block: Candidates, observations: Records, chosen: Integers, periods: Periods, out: EddyColumns
) -> None:
    """Fill the columns at some observations, each with its `row` of the block and its centre."""
    records, contours, steps = block
    eddy, sizes, outlines, profiles, cores, boundary = out
    flat = outlines.reshape(-1)
    count, points = profiles.shape
    for n in chosen:
        row = observations[n]["row"]
        centre = complex(observations[n]["x"], observations[n]["y"])
        record = records[row]
        eddy[0, n] = record["amplitude"]
        eddy[1, n] = record["speed"]
        eddy[2, n] = record["ellipticity"]
        eddy[3, n] = record["orientation"]
        cores[n] = record["cores"]
        boundary[n] = record["boundary"]
        area_ratio = contours[row, SPEED]["area"] / contours[row, EFFECTIVE]["area"]
        _fill_profile(record, math.sqrt(area_ratio), profiles[n])
        for which in range(2):
            contour = contours[row, which]
            sizes[which, 0, n] = contour["radius"]
            sizes[which, 1, n] = contour["area"]
            sizes[which, 2, n] = contour["shape_error"]
            sizes[which, 3, n] = contour["level"]
            away = contour["start"] - centre  # It is a whole turn if a seam lies between them.
            near = complex(
                nearest_image(away.real, periods[0]), nearest_image(away.imag, periods[1])
            )
            start = np.complex64(contour["start"] + (near - away))
            first_x = (2 * which * count + n) * points  # Where outlines[which, 0, n] is in `flat`.
            first_y = first_x + count * points
            unpack(start, contour["unit"], steps[row, which], flat, first_x, first_y, 1)


@inline_kernel
def _fill_profile(candidate: Any, peak: float, speeds: Array) -> None:
    """Fill `speeds` at even steps of radius, linearly between the centre and measured contours.

    `peak` is the speed contour's radius, as a fraction of the last.
    """
    intervals = len(speeds) - 1
    point = 0
    measured = 0
    inner = inner_speed = 0.0
    while measured < PROFILE_POINTS:
        outer = candidate["profile_radius"][measured] * PROFILE_UNIT
        if inner < peak < outer:  # The speed contour comes before the next measured one.
            outer = peak
            speed = np.float64(candidate["speed"])
        else:
            speed = candidate["profile_speed"][measured] * PROFILE_UNIT * candidate["speed"]
            measured += 1
        if outer > inner:
            slope = (speed - inner_speed) / ((outer - inner) * intervals)
            last = int(min(outer, 1.0) * intervals)
            intercept = inner_speed - slope * inner * intervals
            while point <= last:
                put(speeds, point, intercept + slope * point)
                point += 1
            inner = outer
            inner_speed = speed
