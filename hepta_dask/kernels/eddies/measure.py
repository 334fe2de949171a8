"""The size, shape and speed of the eddy that a rim would bound."""

import math
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Records
from hepta_dask.kernels.eddies.outline import pack, unproject
from hepta_dask.kernels.eddies.patch import FIT_POINTS, PROFILE_POINTS, WIDTH, cell_area
from hepta_dask.kernels.eddies.shape import (
    fit_circle,
    fit_ellipse,
    measure_shape_error,
    resample,
)
from hepta_dask.kernels.eddies.trace import (
    Contour,
    trace,
    trace_fastest,
    trace_profile,
)
from hepta_dask.kernels.indexing import at
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel
from hepta_dask.kernels.polygons import encloses

EFFECTIVE = 0
SPEED = 1
"""An eddy's two contours: the outermost, and the fastest."""

RESOLVED_CELLS = 5
"""A smaller contour holds a node and its four neighbours at most, too few for a peak of speed."""

RIVAL_SPEED = 0.8
RIVAL_AREA = 2.0
"""A second peak has at least this part of the speed of the first, and differs this much in area."""

CONTOUR = np.dtype(
    [
        ("radius", "f4"),
        ("area", "f4"),
        ("shape_error", "f4"),
        ("level", "f4"),
        ("start", "c8"),  # With `unit`, as `outline.pack` has them.
        ("unit", "c8"),
    ]
)
CANDIDATE = np.dtype(
    [
        ("centre", "i4"),  # The most extreme inside, among the centres of the snapshot.
        ("parent", "i4"),  # The next candidate around it, among those of the snapshot, or -1.
        ("saddle", "i4"),  # The cell of the saddle on its rim, or -1.
        ("cores", "i2"),
        ("boundary", "i1"),
        ("firm", "?"),  # Whether it is an eddy on this snapshot's evidence alone.
        ("cell_area", "f4"),  # Of the grid at its summit.
        ("amplitude", "f4"),
        ("speed", "f4"),
        ("ellipticity", "f4"),
        ("orientation", "f4"),
        ("profile_radius", "u2", PROFILE_POINTS),  # In PROFILE_UNITs of √(effective area / π).
        ("profile_speed", "u2", PROFILE_POINTS),  # In PROFILE_UNITs of `speed`.
    ]
)
PROFILE_UNIT = 2.0**-14
"""It leaves room for a contour that is up to four times as fast as the speed contour."""


class Candidates(NamedTuple):
    """A row for each candidate."""

    records: Records
    """CANDIDATE records."""
    contours: Records
    """CONTOUR records of shape (candidates, 2): the effective contour, and the speed contour."""
    steps: Array
    """Their outlines, of shape (candidates, 2, points - 1, 2)."""


@leaf_kernel
def measure(
    patch: Any,
    rim: Any,
    outermost: Contour,
    centre: Any,
    core: complex,
    found: Candidates,
    row: int,
) -> int:
    """Describe a rim whose contour was traced last. Its speed contour encloses the place `core`.

    Where the profile has a second peak, the next row is filled too: it is the same eddy with that
    peak as its speed contour. Returns the number of rows.
    """
    records, contours, steps = found
    edge = at(patch["level"], rim["node"])
    profile = patch["profile"]
    _describe(patch, centre, outermost, edge, contours[row, EFFECTIVE], steps[row, EFFECTIVE])
    records[row]["amplitude"] = _estimate_top(patch, rim["summit"]) - edge
    records[row]["boundary"] = rim["limit"]
    records[row]["cell_area"] = cell = cell_area(patch, rim["summit"])

    least_area = RESOLVED_CELLS * cell
    trace_profile(patch, rim, outermost, least_area)
    innermost = 0  # The first contour of the profile that may be the speed contour.
    while innermost < PROFILE_POINTS and profile[innermost, 0] < least_area:
        innermost += 1

    # Take the fastest peak. If its contour misses the core, look again among those outside it.
    level = edge
    fastest = outermost
    while innermost < PROFILE_POINTS:
        peak = PROFILE_POINTS - 1
        for n in range(PROFILE_POINTS - 2, innermost - 1, -1):
            peak = n if profile[n, 1] > profile[peak, 1] else peak
        level, fastest = trace_fastest(patch, rim, outermost, peak, least_area)
        if level == edge or encloses(patch["vertex"], fastest.vertices, core):
            break
        level = edge
        fastest = outermost
        innermost = peak + 1
    _take_speed_contour(patch, centre, fastest, level, level == edge, found, row)

    second = _find_second_peak(profile, innermost, fastest)
    if second < 0:
        return 1
    level, other = trace_fastest(patch, rim, outermost, second, least_area)
    if level == edge:  # Then `trace_fastest` has not left its vertices in the patch.
        trace(patch, rim["summit"], edge)
    if other.speed > fastest.speed or not encloses(patch["vertex"], other.vertices, core):
        return 1
    records[row + 1] = records[row]
    contours[row + 1, EFFECTIVE] = contours[row, EFFECTIVE]
    _copy_steps(steps[row, EFFECTIVE], steps[row + 1, EFFECTIVE])
    _take_speed_contour(patch, centre, other, level, False, found, row + 1)
    return 2


@leaf_kernel
def _describe(
    patch: Any, centre: Any, contour: Contour, level: float, record: Any, steps: Array
) -> None:
    """Fill a CONTOUR record and its steps from the contour that was traced last."""
    fitted = patch["fitted"]
    stored = patch["stored"][: len(steps) + 1]
    resample(patch, contour.vertices, fitted)
    circle = fit_circle(fitted)
    record["radius"] = circle.radius
    record["shape_error"] = measure_shape_error(fitted, circle)
    record["area"] = contour.area
    record["level"] = patch["datum"] + centre["sign"] * level
    if len(stored) == FIT_POINTS:
        for n in range(FIT_POINTS):
            stored[n] = fitted[n]
    else:
        resample(patch, contour.vertices, stored)
    if centre["geographic"]:
        unproject(stored, centre)
    pack(stored, centre["position"], record, steps)


@leaf_kernel
def _take_speed_contour(
    patch: Any, centre: Any, contour: Contour, level: float, same: bool, found: Candidates, row: int
) -> None:
    """Complete a row. Its speed contour was traced last, or is the `same` as was described last."""
    candidate = found.records[row]
    contours = found.contours
    steps = found.steps
    profile = patch["profile"]
    if same:
        contours[row, SPEED] = contours[row, EFFECTIVE]
        _copy_steps(steps[row, EFFECTIVE], steps[row, SPEED])
    else:
        _describe(patch, centre, contour, level, contours[row, SPEED], steps[row, SPEED])
    candidate["speed"] = contour.speed
    candidate["ellipticity"], candidate["orientation"] = fit_ellipse(patch["fitted"])
    for n in range(PROFILE_POINTS):
        candidate["profile_radius"][n] = _in_units(math.sqrt(profile[n, 0] / profile[-1, 0]))
        candidate["profile_speed"][n] = _in_units(profile[n, 1] / contour.speed)


@inline_kernel
def _copy_steps(steps: Array, target: Array) -> None:
    """Copy an outline's steps, in a loop because assigning a slice may allocate."""
    for n in range(len(steps)):
        target[n, 0] = steps[n, 0]
        target[n, 1] = steps[n, 1]


@inline_kernel
def _find_second_peak(profile: Array, innermost: int, fastest: Contour) -> int:
    """Find the fastest peak of the profile that is nearly as fast as a contour, but not near it.

    Returns its index in the profile, or -1.
    """
    best = -1
    speed = RIVAL_SPEED * fastest.speed
    for n in range(innermost, PROFILE_POINTS):
        inner = profile[max(n - 1, innermost), 1]
        outer = profile[min(n + 1, PROFILE_POINTS - 1), 1]
        apart = not 1 / RIVAL_AREA < profile[n, 0] / fastest.area < RIVAL_AREA
        if apart and profile[n, 1] >= max(inner, outer, speed):
            best = n
            speed = profile[n, 1]
    return best


@inline_kernel
def _in_units(ratio: float) -> int:
    """Round a ratio to the PROFILE_UNITs that fit in 16 bits. NaN becomes 0."""
    return int(min(ratio / PROFILE_UNIT + 0.5, 65535.0)) if ratio > 0.0 else 0


@inline_kernel
def _estimate_top(patch: Any, summit: int) -> float:
    """Estimate the top of a hill from the parabolas through its highest node and neighbours."""
    top = level = np.float64(at(patch["level"], summit))
    for step in (1, WIDTH):
        before = at(patch["level"], summit - step)
        after = at(patch["level"], summit + step)
        bend = 2.0 * level - before - after
        if bend > 0.0:
            top += (after - before) ** 2 / (8.0 * bend)
    return top
