"""The streamlines that enter and leave the saddles of one snapshot, for figures."""

from itertools import product
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.categories import Kind
from hepta_dask.core.geometry import unwrap
from hepta_dask.field.grid import Grid, Snapshot
from hepta_dask.kernels.eddies.streamline import flow_at, trace_streamline
from hepta_dask.kernels.tracks.points import find_zeros


class Separatrix(NamedTuple):
    """One of a saddle's four branches. It starts at the saddle, and does not jump at a seam."""

    saddle: int
    """The saddle's number among those of the snapshot, in order of row and column."""
    unstable: bool
    """Whether the flow along it leaves the saddle."""
    x: Floats
    y: Floats


def separatrices(
    grid: Grid, snapshot: Snapshot, epsilon: float, cells: float = 40
) -> list[Separatrix]:
    """Follow each branch for up to so many cells. The snapshot is one from `read_whole`."""
    zeros = find_zeros(snapshot.u, snapshot.v, epsilon)
    flow = grid.mesh, snapshot.u, snapshot.v, (bool(grid.period_x), bool(grid.period_y))
    period_x = grid.periods[0]
    lines = []
    for number, saddle in enumerate(zeros[zeros["kind"] == Kind.HYPERBOLIC]):
        corner = complex(saddle["column"], saddle["row"])
        start = corner + complex(saddle["x"], saddle["y"])
        # Both probes go towards the middle of the cell, so that they stay in it.
        dx, dy = (1e-3 if saddle[name] < 0.5 else -1e-3 for name in "xy")
        jacobian = np.array([flow_at(*flow, start + d)[1] for d in (dx, 1j * dy)]) / (dx, dy)
        if not np.all(np.isfinite(jacobian)):
            continue
        rates, axes = np.linalg.eig([jacobian.real, jacobian.imag])
        for which, side in product(np.argsort(rates.real), (1.0, -1.0)):
            unstable = bool(rates[which].real > 0)
            away = side * complex(*axes[:, which].real)
            line = trace_streamline(*flow, start, away, 1.0 if unstable else -1.0, float(cells))
            x0, y0 = grid.wrap(line.real[:1], line.imag[:1])
            x = unwrap(line.real, period_x)
            y = unwrap(line.imag, grid.period_y)
            lines.append(Separatrix(number, unstable, x + (x0 - x[0]), y + (y0 - y[0])))
    return lines
