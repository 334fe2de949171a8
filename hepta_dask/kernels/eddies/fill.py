"""Copying the nodes of a snapshot into a patch."""

import math
from typing import Any

import numpy as np

from hepta_dask.kernels.eddies.patch import (
    MIDDLE,
    MISSING,
    OUTSIDE,
    REACH,
    WIDTH,
    Box,
    ContourNodes,
    Surface,
    at,
    origin,
    put,
    wrapped,
)
from hepta_dask.kernels.geometry import EARTH_RADIUS
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel


@inline_kernel
def _on_grid(first: int, offset: int, size: int, period: float) -> int:
    """As `wrapped`, and -1 out of reach too. No contour goes right round a periodic axis."""
    return wrapped(first + offset, size, period) if abs(offset) <= min(REACH, size - 1) else -1


@inline_kernel
def _outward(count: int, first: int, last: int) -> int:
    """The offsets from first to last, in an order that takes each after those nearer to 0."""
    onward = min(max(first, 0), last) + count
    return onward if onward <= last else last - count


@inline_kernel
def _plain_offsets(first: int, size: int) -> tuple[int, int]:
    """The least and greatest offsets that are within reach, with no edge or seam on the way."""
    return max(-first, -REACH), min(size - 1 - first, REACH)


@leaf_kernel
def fill_levels(surface: Surface, centre: Any, patch: Any, box: Box) -> None:
    """Fill the levels and marks of a box. All between it and MIDDLE must be filled."""
    height = surface.height
    rises = surface.rises
    marks = surface.marks
    rows, columns = marks.shape
    first_row, first_column = origin(centre)
    sign = centre["sign"]
    datum = patch["datum"]
    west, east = _plain_offsets(first_column, columns)
    plain = west < box.west and box.east <= east and box.east - box.west < columns
    for m in range(box.north - box.south + 1):
        j = _outward(m, box.south, box.north)
        row = _on_grid(first_row, j, rows, surface.period_y)
        middle = MIDDLE + j * WIDTH
        if plain and row >= 0 and height.size:
            for i in range(box.west, box.east + 1):
                cell = np.uint64(row), np.uint64(first_column + i)
                _set(patch, middle + i, np.float32(sign * (height[cell] - datum)), marks[cell])
        elif plain and row >= 0 and j:
            _integrate_row(surface, patch, np.float32(sign), row, first_column, j, box)
        else:
            for n in range(box.east - box.west + 1):
                i = _outward(n, box.west, box.east)
                column = _on_grid(first_column, i, columns, surface.period_x)
                if row < 0 or column < 0:
                    _set(patch, middle + i, np.float32(math.nan), OUTSIDE)
                    continue
                if height.size:
                    level = np.float32(sign * (height[row, column] - datum))
                else:
                    by_x = rises[row, column - 1, 0] if i > 0 else -rises[row, column, 0]
                    by_y = rises[row - 1, column, 1] if j > 0 else -rises[row, column, 1]
                    by_x = at(patch["level"], middle + i - np.sign(i)) + np.float32(sign * by_x)
                    by_y = at(patch["level"], middle + i - np.sign(j) * WIDTH) + np.float32(
                        sign * by_y
                    )
                    level = _blend(j, i, by_x, by_y)
                _set(patch, middle + i, level, marks[row, column])


@inline_kernel
def _set(patch: Any, node: int, level: Any, marks: int) -> None:
    put(patch["level"], node, level)
    put(patch["marks"], node, marks | MISSING * math.isnan(level))


@inline_kernel
def _integrate_row(
    surface: Surface, patch: Any, sign: Any, row: int, first_column: int, j: int, box: Box
) -> None:
    """The usual case of `fill_levels` with no height: off the middle row, and with no seam."""
    rises = surface.rises
    middle = MIDDLE + j * WIDTH
    here = np.uint64(row)
    source = np.uint64((row or len(rises)) - 1) if j > 0 else here
    inner, sign_y = (middle - WIDTH, sign) if j > 0 else (middle + WIDTH, -sign)
    for first, last, step in ((max(box.west, 0), box.east, 1), (min(box.east, -1), box.west, -1)):
        level = at(patch["level"], middle + first - step)
        sign_x = sign * np.float32(step)
        for n in range((last - first) * step + 1):
            i = first + n * step
            column = np.uint64(first_column + i)
            edge = np.uint64(first_column + i - (step > 0))
            by_y = at(patch["level"], inner + i) + sign_y * rises[source, column, 1]
            level = _blend(j, i, level + sign_x * rises[here, edge, 0], by_y)
            _set(patch, middle + i, level, surface.marks[here, column])


@inline_kernel
def _blend(j: int, i: int, by_x: Any, by_y: Any) -> Any:
    """The streamfunction at offsets (j, i), from the two neighbours that are nearer the middle.

    The weights carry it along the straight ray from the middle. Flow along that ray adds nothing,
    so an eddy's inflow or outflow leaves its contours closed.
    """
    if j == 0:
        return by_x if i else np.float32(0.0)
    if i == 0 or math.isnan(by_x):
        return by_y
    if math.isnan(by_y):
        return by_x
    weight = np.float32(abs(i)) / np.float32(abs(i) + abs(j))
    return by_x * weight + by_y * (np.float32(1.0) - weight)


@leaf_kernel
def lowest_rim(
    surface: Surface, centre: Any, patch: Any, ceiling: float, enough: float, reach: int
) -> float:
    """A level below which no contour closes without taking in land, or a level above `ceiling`.

    Such a contour crosses the centre's row and column on both sides, before they reach either.
    The search goes no further than `reach` nodes, and ends at a level above `enough`.
    """
    (rows, columns) = surface.marks.shape
    (first_row, first_column) = origin(centre)
    bound = -math.inf
    for dj, di in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        level = lowest = np.float64(at(patch["level"], MIDDLE))
        for n in range(1, reach + 1):
            row = _on_grid(first_row, n * dj, rows, surface.period_y)
            column = _on_grid(first_column, n * di, columns, surface.period_x)
            if row < 0 or column < 0 or lowest < bound:
                break
            if surface.height.size:
                level = centre["sign"] * (surface.height[row, column] - patch["datum"])
            else:
                rise = surface.rises[row - (dj > 0), column - (di > 0), abs(dj)]
                level += centre["sign"] * (dj + di) * rise
            if not level <= ceiling:
                break
            lowest = min(lowest, level)
        else:
            continue
        bound = max(bound, lowest)
        if bound > enough:
            break
    return bound


@leaf_kernel
def fill_places(nodes: ContourNodes, centre: Any, patch: Any, box: Box) -> None:
    """Fill what a contour needs whose inner nodes are in a box: speeds and places around them."""
    (rows, columns) = nodes.x.shape
    (first_row, first_column) = origin(centre)
    west, east = _plain_offsets(first_column, columns)
    plain = west + 2 < box.west and box.east + 2 <= east and box.east - box.west + 4 < columns
    for j in range(box.south - 2, box.north + 3):
        row = _on_grid(first_row, j, rows, nodes.period_y)
        middle = MIDDLE + j * WIDTH
        north = nodes.period_y * np.sign(first_row + j - row)
        if plain and row >= 0:
            for i in range(box.west - 2, box.east + 3):
                put(
                    patch["speed"],
                    middle + i,
                    nodes.speed[np.uint64(row), np.uint64(first_column + i)],
                )
            if box.south - 1 <= j <= box.north + 1:
                for i in range(box.west - 1, box.east + 2):
                    place = _place(nodes, centre, row, first_column + i, complex(0.0, north))
                    put(patch["place"], middle + i, place)
            continue
        for i in range(box.west - 2, box.east + 3):
            column = _on_grid(first_column, i, columns, nodes.period_x)
            if row < 0 or column < 0:
                put(patch["speed"], middle + i, math.nan)
                continue
            turns = complex(nodes.period_x * np.sign(first_column + i - column), north)
            put(patch["speed"], middle + i, nodes.speed[row, column])
            put(patch["place"], middle + i, _place(nodes, centre, row, column, turns))


@inline_kernel
def _place(nodes: ContourNodes, centre: Any, row: int, column: int, turns: complex) -> complex:
    """Of a node. On a plane, it is moved by the periods of the seams that lie on the way."""
    node = np.uint64(row), np.uint64(column)
    x = nodes.x[node]
    y = nodes.y[node]
    at_x = centre["at_x"]
    at_y = centre["at_y"]
    if centre["geographic"]:
        return _project(x * at_x.conjugate(), y, at_y)
    return complex(x.real + turns.real - at_x.real, y.real + turns.imag - at_y.real)


@inline_kernel
def _project(longitude: complex, latitude: complex, middle: complex) -> complex:
    """Lambert's equal-area projection about (0, middle). Each angle is given as exp(i·angle)."""
    towards = latitude.real * longitude.real
    cosine = np.float32(1.0 + middle.imag * latitude.imag + middle.real * towards)
    scale = EARTH_RADIUS * np.sqrt(np.float32(2.0) / cosine)
    north = middle.real * latitude.imag - middle.imag * towards
    return complex(scale * latitude.real * longitude.imag, scale * north)
