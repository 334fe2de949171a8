"""Geostrophic velocity, by centred differences of up to nine nodes."""

import math

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.kernels.indexing import at
from hepta_dask.kernels.jit import inline_kernel, kernel

STENCIL_REACH = 4
"""The nodes on each side of the middle of the widest stencil."""


@kernel
def compute_geostrophic_velocity(
    height: Floats, to_next_column: Floats, to_next_row: Floats, gravity_over_f: Floats
) -> tuple[Floats, Floats]:
    """Compute u = -(g/f) dh/dy and v = (g/f) dh/dx, given the metres from each node to the next.

    The arguments have `STENCIL_REACH` more nodes on every side than the result.
    """
    width = height.shape[1]
    rows = height.shape[0] - 2 * STENCIL_REACH
    columns = width - 2 * STENCIL_REACH
    u = np.empty((rows, columns))
    v = np.empty((rows, columns))
    flat = height.ravel()
    factor = gravity_over_f.ravel()
    for j in range(rows):
        first = (j + STENCIL_REACH) * width + STENCIL_REACH
        _fill_slopes(flat, to_next_row.ravel(), first, width, u[j])
        _fill_slopes(flat, to_next_column.ravel(), first, 1, v[j])
        for i in range(columns):
            scale = at(factor, first + i)
            east = -scale * u[j, i]
            north = scale * v[j, i]
            missing = math.isnan(east + north + at(flat, first + i))
            u[j, i] = math.nan if missing else east
            v[j, i] = math.nan if missing else north
    return u, v


@kernel
def _fill_slopes(height: Floats, step: Floats, first: int, stride: int, slopes: Floats) -> None:
    """Differentiate at a row of nodes, over the widest stencil at sea: 9, 7, 5, 3 or 2 nodes.

    The arrays are flat. The row starts at `first`, and neighbours in a stencil are `stride` apart.

    Each stencil is applied to distance too, so that a plane has its exact slope on an uneven grid.
    All are computed and one is picked, which lets the loop use vector instructions.
    """
    for i in range(len(slopes)):
        node = first + i
        rise_1, span_1 = _widen(height, step, node, stride, 1, 0.0)
        rise_2, span_2 = _widen(height, step, node, stride, 2, span_1)
        rise_3, span_3 = _widen(height, step, node, stride, 3, span_2)
        rise_4, span_4 = _widen(height, step, node, stride, 4, span_3)
        here = at(height, node)
        # Each stencil is a (rise, run). The first two are one-sided: backward, and then forward.
        best = here - at(height, node - stride), at(step, node - stride)
        best = _pick_stencil(best, at(height, node + stride) - here, at(step, node), 0.0)
        # Centred differences of order 2, 4, 6 and 8, with their weights as whole numbers. The least
        # run is half of what an even grid gives.
        best = _pick_stencil(best, rise_1, span_1, 0.0)
        best = _pick_stencil(best, 8 * rise_1 - rise_2, 8 * span_1 - span_2, 3 * span_1)
        rise = 45 * rise_1 - 9 * rise_2 + rise_3
        run = 45 * span_1 - 9 * span_2 + span_3
        best = _pick_stencil(best, rise, run, 15 * span_1)
        rise = 672 * rise_1 - 168 * rise_2 + 32 * rise_3 - 3 * rise_4
        run = 672 * span_1 - 168 * span_2 + 32 * span_3 - 3 * span_4
        best = _pick_stencil(best, rise, run, 210 * span_1)
        slopes[i] = best[0] / best[1]


@inline_kernel
def _widen(
    height: Floats, step: Floats, node: int, stride: int, reach: int, span: float
) -> tuple[float, float]:
    """Measure the rise and the distance between the two nodes that lie `reach` away.

    `span` is the distance between the two that are one nearer.
    """
    after = node + reach * stride
    before = node - reach * stride
    rise = at(height, after) - at(height, before)
    return rise, span + at(step, after - stride) + at(step, before)


@inline_kernel
def _pick_stencil(
    narrow: tuple[float, float], rise: float, run: float, least_run: float
) -> tuple[float, float]:
    """Pick the wider stencil, unless it meets land or a jump in spacing that amplifies noise."""
    usable = (rise == rise) & (run > least_run)  # Only NaN differs from itself.
    return rise if usable else narrow[0], run if usable else narrow[1]
