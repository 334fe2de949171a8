"""Material lines as ragged arrays of columns and rows: where to cut them, and to add vertices."""

import math

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.kernels.jit import inline_kernel, kernel

_MOST_PIECES = 8
"""One segment is divided into no more than this many at a time."""
_HEADROOM = 1.25
"""New segments are this many times shorter than they must be, which leaves them room to stretch."""


@inline_kernel
def _length(x: Floats, y: Floats, n: int) -> float:
    """Measure the segment that begins at vertex `n`, in cells. It is NaN if either end is."""
    return math.sqrt((x[n + 1] - x[n]) ** 2 + (y[n + 1] - y[n]) ** 2)


@kernel
def trim(
    x: Floats, y: Floats, sizes: Integers, anchors: Floats, reach: float, longest: float
) -> tuple[Booleans, Integers]:
    """Tell which vertices are within `reach` along each line from where it passes its anchor.

    A line also ends at a vertex that is NaN, and at a segment longer than `longest`. Returns the
    new sizes as well, which are 0 for lines of which no segment is left.
    """
    keep = np.zeros(len(x), np.bool_)
    new_sizes = np.zeros(len(sizes), np.int64)
    stop = 0
    for line in range(len(sizes)):
        first = stop
        stop = stop + sizes[line]
        nearest, fraction = _find_nearest(x[first:stop], y[first:stop], anchors[line], longest)
        if nearest >= 0:
            index = first + nearest
            length = _length(x, y, first + nearest)
            reach_back = reach - fraction * length
            reach_on = reach - (1 - fraction) * length
            low = index - _count_within(x, y, index - 1, first - 1, reach_back, longest)
            high = index + _count_within(x, y, index + 1, stop - 1, reach_on, longest)
            keep[low : high + 2] = True  # The last segment ends at vertex high + 1.
            new_sizes[line] = high + 2 - low
    return keep, new_sizes


@kernel
def _find_nearest(x: Floats, y: Floats, anchor: Floats, longest: float) -> tuple[int, float]:
    """Find the segment of one line that is nearest to a point, or -1, and the fraction of it."""
    nearest = -1
    nearest_fraction = 0.0
    least = math.inf
    for n in range(len(x) - 1):
        length = _length(x, y, n)
        dx = x[n + 1] - x[n]
        dy = y[n + 1] - y[n]
        if 0.0 < length <= longest:
            east = anchor[0] - x[n]
            north = anchor[1] - y[n]
            fraction = min(max((east * dx + north * dy) / length**2, 0.0), 1.0)
            distance = (east - fraction * dx) ** 2 + (north - fraction * dy) ** 2
            if distance < least:
                nearest = n
                nearest_fraction = fraction
                least = distance
    return nearest, nearest_fraction


@kernel
def _count_within(x: Floats, y: Floats, first: int, stop: int, reach: float, longest: float) -> int:
    """Count the segments from `first` towards `stop` that it takes to cover a length."""
    count = 0
    for n in range(first, stop, 1 if stop > first else -1):
        if reach <= 0.0 or not _length(x, y, n) <= longest:
            break
        count = count + 1
        reach = reach - _length(x, y, n)
    return count


@kernel
def count_pieces(x: Floats, y: Floats, sizes: Integers, spacing: float) -> Integers:
    """Count the pieces that the segment after each vertex needs. It is 1 at the end of a line."""
    pieces = np.ones(len(x), np.int64)
    stop = 0
    for size in sizes:
        first = stop
        stop = stop + size
        for n in range(first, stop - 1):
            length = _length(x, y, n)
            if length > spacing:
                pieces[n] = min(math.ceil(_HEADROOM * length / spacing), _MOST_PIECES)
    return pieces


@kernel
def subdivide(x: Floats, y: Floats, sizes: Integers, pieces: Integers) -> tuple[Floats, Floats]:
    """Add vertices to the lines, so that each segment becomes its number of `pieces`.

    They lie on cubics, so that a bend does not become a corner: Hermite's, with the tangent at each
    end that `_measure_bend` gives.
    """
    new_x = np.empty(pieces.sum())
    new_y = np.empty(pieces.sum())
    index = stop = 0
    for size in sizes:
        first = stop
        stop = stop + size
        for n in range(first, stop):
            new_x[index] = x[n]
            new_y[index] = y[n]
            if pieces[n] > 1:
                here = complex(x[n], y[n])
                chord = _chord(x, y, n)
                bend_in = _measure_bend(chord, _chord(x, y, n - 1)) if n > first else 0j
                bend_out = _measure_bend(chord, _chord(x, y, n + 1)) if n + 2 < stop else 0j
                for k in range(1, pieces[n]):
                    s = k / pieces[n]
                    point = here + s * (chord + (1 - s) * ((1 - s) * bend_in - s * bend_out))
                    new_x[index + k] = point.real
                    new_y[index + k] = point.imag
            index += pieces[n]
    return new_x, new_y


@inline_kernel
def _chord(x: Floats, y: Floats, n: int) -> complex:
    """Take the step from vertex `n` to the next, as x + iy."""
    return complex(x[n + 1] - x[n], y[n + 1] - y[n])


@kernel
def _measure_bend(chord: complex, neighbour: complex) -> complex:
    """Find how the tangent of a parabola through two segments differs from one's chord.

    The tangent is that at the vertex where they meet.
    """
    own = abs(chord)
    other = abs(neighbour)
    return (neighbour * (own / other) - chord) * (own / (own + other)) if other else 0j


@kernel
def thin(x: Floats, y: Floats, sizes: Integers, spacing: float) -> tuple[Booleans, Integers]:
    """Drop the vertices whose neighbours are within `spacing` of each other along the line.

    Returns which vertices to keep, and the new sizes.
    """
    keep = np.ones(len(x), np.bool_)
    new_sizes = sizes.copy()
    stop = 0
    for line in range(len(sizes)):
        first = stop
        stop = stop + sizes[line]
        since = 0.0  # The length from the last vertex that is kept.
        for n in range(first + 1, stop - 1):
            since += _length(x, y, n - 1)
            if since + _length(x, y, n) < spacing:
                keep[n] = False
                new_sizes[line] -= 1
            else:
                since = 0.0
    return keep, new_sizes
