"""Material lines as ragged arrays of columns and rows: where to cut them, and to add vertices."""

import math

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.kernels.jit import inline_kernel, kernel

_MOST_PIECES = 8
"""Into which one segment is divided at a time."""


@inline_kernel
def _length(x: Floats, y: Floats, n: int) -> float:
    """Of the segment that begins at a vertex. NaN if either end is."""
    return math.sqrt((x[n + 1] - x[n]) ** 2 + (y[n + 1] - y[n]) ** 2)


@kernel
def trim(
    x: Floats, y: Floats, sizes: Integers, anchors: Floats, reach: float, longest: float
) -> tuple[Booleans, Integers]:
    """Which vertices are within `reach` along each line from where it passes its anchor.

    A line also ends at a vertex that is NaN, and at a segment longer than `longest`. Returns the
    new sizes as well, which are 0 for lines of which no segment is left.
    """
    keep = np.zeros(len(x), np.bool_)
    new_sizes = np.zeros(len(sizes), np.int64)
    stop = 0
    for line in range(len(sizes)):
        first = stop
        stop = stop + sizes[line]
        nearest, share = _nearest(x[first:stop], y[first:stop], anchors[line], longest)
        if nearest >= 0:
            at = first + nearest
            length = _length(x, y, first + nearest)
            low = at - _count_within(x, y, at - 1, first - 1, reach - share * length, longest)
            high = at + _count_within(x, y, at + 1, stop - 1, reach - (1 - share) * length, longest)
            keep[low : high + 2] = True
            new_sizes[line] = high + 2 - low
    return keep, new_sizes


@kernel
def _nearest(x: Floats, y: Floats, anchor: Floats, longest: float) -> tuple[int, float]:
    """The segment of one line that is nearest to a point, or -1, and the fraction along it."""
    nearest = -1
    where = 0.0
    least = math.inf
    for n in range(len(x) - 1):
        length = _length(x, y, n)
        dx = x[n + 1] - x[n]
        dy = y[n + 1] - y[n]
        if 0.0 < length <= longest:
            east = anchor[0] - x[n]
            north = anchor[1] - y[n]
            share = min(max((east * dx + north * dy) / length**2, 0.0), 1.0)
            distance = (east - share * dx) ** 2 + (north - share * dy) ** 2
            if distance < least:
                nearest = n
                where = share
                least = distance
    return nearest, where


@kernel
def _count_within(x: Floats, y: Floats, first: int, stop: int, reach: float, longest: float) -> int:
    """How many of the segments from `first` towards `stop` it takes to cover a length."""
    count = 0
    for n in range(first, stop, 1 if stop > first else -1):
        if reach <= 0.0 or not _length(x, y, n) <= longest:
            break
        count = count + 1
        reach = reach - _length(x, y, n)
    return count


@kernel
def count_pieces(x: Floats, y: Floats, sizes: Integers, spacing: float) -> Integers:
    """Into how many the segment after each vertex is to be divided. 1 at the end of a line."""
    pieces = np.ones(len(x), np.int64)
    stop = 0
    for size in sizes:
        first = stop
        stop = stop + size
        for n in range(first, stop - 1):
            length = _length(x, y, n)
            if length > spacing:
                pieces[n] = min(math.ceil(1.25 * length / spacing), _MOST_PIECES)
    return pieces


@kernel
def subdivide(x: Floats, y: Floats, sizes: Integers, pieces: Integers) -> tuple[Floats, Floats]:
    """The lines with more vertices. They lie on cubics, so that a bend does not become a corner."""
    new_x = np.empty(pieces.sum())
    new_y = np.empty(pieces.sum())
    at = stop = 0
    for size in sizes:
        first = stop
        stop = stop + size
        for n in range(first, stop):
            new_x[at] = x[n]
            new_y[at] = y[n]
            if pieces[n] > 1:
                here = complex(x[n], y[n])
                chord = _chord(x, y, n)
                bend_in = _bend(chord, _chord(x, y, n - 1)) if n > first else 0j
                bend_out = _bend(chord, _chord(x, y, n + 1)) if n + 2 < stop else 0j
                for k in range(1, pieces[n]):
                    s = k / pieces[n]
                    point = here + s * (chord + (1 - s) * ((1 - s) * bend_in - s * bend_out))
                    new_x[at + k] = point.real
                    new_y[at + k] = point.imag
            at += pieces[n]
    return new_x, new_y


@inline_kernel
def _chord(x: Floats, y: Floats, n: int) -> complex:
    return complex(x[n + 1] - x[n], y[n + 1] - y[n])


@kernel
def _bend(chord: complex, neighbour: complex) -> complex:
    """How a parabola through two segments differs from the chord of one, where they meet."""
    own = abs(chord)
    other = abs(neighbour)
    return (neighbour * (own / other) - chord) * (own / (own + other)) if other else 0j


@kernel
def thin(x: Floats, y: Floats, sizes: Integers, spacing: float) -> tuple[Booleans, Integers]:
    """Which vertices to keep, if those go whose neighbours are within `spacing` along the line."""
    keep = np.ones(len(x), np.bool_)
    new_sizes = sizes.copy()
    stop = 0
    for line in range(len(sizes)):
        first = stop
        stop = stop + sizes[line]
        since = 0.0
        for n in range(first + 1, stop - 1):
            since += _length(x, y, n - 1)
            if since + _length(x, y, n) < spacing:
                keep[n] = False
                new_sizes[line] -= 1
            else:
                since = 0.0
    return keep, new_sizes
