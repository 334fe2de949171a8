"""Copying the nodes of a snapshot into a patch."""

import math
from typing import Any

import numpy as np

from hepta_dask.core.geometry import EARTH_RADIUS
from hepta_dask.kernels.eddies.patch import (
    MIDDLE,
    MISSING,
    OUTSIDE,
    REACH,
    WIDTH,
    Box,
    ContourNodes,
    Surface,
    origin,
    wrapped,
)
from hepta_dask.kernels.indexing import at, put
from hepta_dask.kernels.jit import inline_kernel, leaf_kernel


@inline_kernel
def _grid_index(first: int, offset: int, size: int, period: float) -> int:
    """Find the grid's index at an offset from `first`, or -1 if it is off it or out of reach.

    No contour goes right round a periodic axis.
    """
    return wrapped(first + offset, size, period) if abs(offset) <= min(REACH, size - 1) else -1


@inline_kernel
def _outward_offset(count: int, first: int, last: int) -> int:
    """Pick offset number `count` of first to last, in an order that goes outward from 0.

    Each offset comes after those on its side that are nearer to 0.
    """
    onward = min(max(first, 0), last) + count
    return onward if onward <= last else last - count


@inline_kernel
def _plain_offsets(first: int, size: int) -> tuple[int, int]:
    """Find the least and greatest offsets within reach, with no edge or seam on the way."""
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
    # A plain box has no edge or seam among its columns, so its rows can take a quick way.
    plain = west < box.west and box.east <= east and box.east - box.west < columns
    for m in range(box.north - box.south + 1):
        j = _outward_offset(m, box.south, box.north)
        row = _grid_index(first_row, j, rows, surface.period_y)
        middle = MIDDLE + j * WIDTH
        if plain and row >= 0 and height.size:
            for i in range(box.west, box.east + 1):
                cell = np.uint64(row), np.uint64(first_column + i)
                _set_node(patch, middle + i, np.float32(sign * (height[cell] - datum)), marks[cell])
        elif plain and row >= 0 and j:
            _integrate_row(surface, patch, np.float32(sign), row, first_column, j, box)
        else:
            for n in range(box.east - box.west + 1):
                i = _outward_offset(n, box.west, box.east)
                column = _grid_index(first_column, i, columns, surface.period_x)
                if row < 0 or column < 0:
                    _set_node(patch, middle + i, np.float32(math.nan), OUTSIDE)
                    continue
                if height.size:
                    level = np.float32(sign * (height[row, column] - datum))
                else:
                    # Integrate from the neighbour nearer the middle, along each axis.
                    rise_x = rises[row, column - 1, 0] if i > 0 else -rises[row, column, 0]
                    rise_y = rises[row - 1, column, 1] if j > 0 else -rises[row, column, 1]
                    inner_x = middle + i - np.sign(i)
                    inner_y = middle + i - np.sign(j) * WIDTH
                    by_x = at(patch["level"], inner_x) + np.float32(sign * rise_x)
                    by_y = at(patch["level"], inner_y) + np.float32(sign * rise_y)
                    level = _blend(j, i, by_x, by_y)
                _set_node(patch, middle + i, level, marks[row, column])


@inline_kernel
def _set_node(patch: Any, node: int, level: Any, marks: int) -> None:
    """Write a node's level and marks, adding MISSING if the level is NaN."""
    put(patch["level"], node, level)
    put(patch["marks"], node, marks | MISSING * math.isnan(level))


@inline_kernel
def _integrate_row(
    surface: Surface, patch: Any, sign: Any, row: int, first_column: int, j: int, box: Box
) -> None:
    """Fill one row of levels from the rises of the streamfunction.

    This is the usual case of `fill_levels` with no height: off the middle row, and with no seam.
    """
    rises = surface.rises
    middle = MIDDLE + j * WIDTH
    here = np.uint64(row)
    # The rises between this row and the one nearer the middle are on the lower of the two. Below
    # the grid's first row lies its last.
    source = np.uint64((row or len(rises)) - 1) if j > 0 else here
    inner = middle - WIDTH if j > 0 else middle + WIDTH
    sign_y = sign if j > 0 else -sign
    eastward = max(box.west, 0), box.east, 1
    westward = min(box.east, -1), box.west, -1
    for first, last, step in (eastward, westward):
        level = at(patch["level"], middle + first - step)
        sign_x = sign * np.float32(step)
        for n in range((last - first) * step + 1):
            i = first + n * step
            column = np.uint64(first_column + i)
            edge = np.uint64(first_column + i - (step > 0))  # The western of the two nodes.
            by_y = at(patch["level"], inner + i) + sign_y * rises[source, column, 1]
            level = _blend(j, i, level + sign_x * rises[here, edge, 0], by_y)
            _set_node(patch, middle + i, level, surface.marks[here, column])


@inline_kernel
def _blend(j: int, i: int, by_x: Any, by_y: Any) -> Any:
    """Blend the streamfunction at offsets (j, i) from the two neighbours nearer the middle.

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
def find_lowest_rim(
    surface: Surface, centre: Any, patch: Any, ceiling: float, enough: float, reach: int
) -> float:
    """Find a level below which no contour closes without taking in land or a higher hill.

    A higher hill is a level above `ceiling`. Such a contour crosses the centre's row and column on
    both sides, before they reach either. The search goes no further than `reach` nodes, and ends at
    a level above `enough`.
    """
    rows, columns = surface.marks.shape
    first_row, first_column = origin(centre)
    bound = -math.inf
    for dj, di in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        level = lowest = np.float64(at(patch["level"], MIDDLE))
        for n in range(1, reach + 1):
            row = _grid_index(first_row, n * dj, rows, surface.period_y)
            column = _grid_index(first_column, n * di, columns, surface.period_x)
            if row < 0 or column < 0 or lowest < bound:
                break
            if surface.height.size:
                level = centre["sign"] * (surface.height[row, column] - patch["datum"])
            else:
                # A rise is stored on the node with the lower row or column.
                rise = surface.rises[row - (dj > 0), column - (di > 0), abs(dj)]
                level += centre["sign"] * (dj + di) * rise
            if not level <= ceiling:
                break
            lowest = min(lowest, level)
        else:
            continue  # Nothing stopped this ray, so it sets no bound.
        bound = max(bound, lowest)
        if bound > enough:
            break
    return bound


@leaf_kernel
def fill_places(nodes: ContourNodes, centre: Any, patch: Any, box: Box) -> None:
    """Fill the speeds and places that a contour needs, if its inner nodes are in a box.

    Places are needed one node beyond the box. Speeds, which are cubic, are needed two beyond.
    """
    rows, columns = nodes.x.shape
    first_row, first_column = origin(centre)
    west, east = _plain_offsets(first_column, columns)
    plain = west + 2 < box.west and box.east + 2 <= east and box.east - box.west + 4 < columns
    for j in range(box.south - 2, box.north + 3):
        row = _grid_index(first_row, j, rows, nodes.period_y)
        middle = MIDDLE + j * WIDTH
        north = nodes.period_y * np.sign(first_row + j - row)  # What a seam on the way adds to y.
        if plain and row >= 0:
            for i in range(box.west - 2, box.east + 3):
                speed = nodes.speed[np.uint64(row), np.uint64(first_column + i)]
                put(patch["speed"], middle + i, speed)
            if box.south - 1 <= j <= box.north + 1:
                for i in range(box.west - 1, box.east + 2):
                    place = _find_place(nodes, centre, row, first_column + i, complex(0.0, north))
                    put(patch["place"], middle + i, place)
            continue
        for i in range(box.west - 2, box.east + 3):
            column = _grid_index(first_column, i, columns, nodes.period_x)
            if row < 0 or column < 0:
                put(patch["speed"], middle + i, math.nan)
                continue
            turns = complex(nodes.period_x * np.sign(first_column + i - column), north)
            put(patch["speed"], middle + i, nodes.speed[row, column])
            put(patch["place"], middle + i, _find_place(nodes, centre, row, column, turns))


@inline_kernel
def _find_place(nodes: ContourNodes, centre: Any, row: int, column: int, turns: complex) -> complex:
    """Find the metres east + i·north from a centre to a node of the grid.

    On a plane, the node is moved by `turns`: the periods of the seams that lie on the way.
    """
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
    """Project a position by Lambert's equal-area projection about (0, middle), into metres.

    Each angle is given as exp(i·angle). The scale is R √(2 / (1 + cos c)), where c is the angle
    between the position and the middle.
    """
    towards = latitude.real * longitude.real
    one_plus_cosine = np.float32(1.0 + middle.imag * latitude.imag + middle.real * towards)
    scale = EARTH_RADIUS * np.sqrt(np.float32(2.0) / one_plus_cosine)
    north = middle.real * latitude.imag - middle.imag * towards
    return complex(scale * latitude.real * longitude.imag, scale * north)
