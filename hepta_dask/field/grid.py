"""The normalised horizontal grid, and the flow on it at one step."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Floats
from hepta_dask.core.geometry import CIRCLE, Geometry, coordinate_names

if TYPE_CHECKING:
    from hepta_dask.kernels.geometry import Mesh


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes at which both velocity components are known.

    The grid is right-handed: seen from above, rows advance to the left of the direction in which
    columns advance. So 1-D coordinates ascend, and 1-D longitudes run past 180 or 360 with no
    jump. No node is repeated: on a periodic axis the last cell joins the last node to the first.
    """

    x: Floats
    """Degrees east or metres. Shape (columns,), or (rows, columns) if curvilinear."""
    y: Floats
    """Degrees north or metres. Shape (rows,), or (rows, columns) if curvilinear."""
    geographic: bool
    period_x: float = 0.0
    """The length after which the columns repeat, or 0 if they do not."""
    period_y: float = 0.0
    west: float = -180.0
    """The input's convention: results give longitudes in [west, west + 360)."""
    hemisphere: int = 1
    """Where a grid with no geography lies, for polarity: +1 north, -1 south."""

    @property
    def curvilinear(self) -> bool:
        return self.x.ndim == 2

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of nodes."""
        return self.y.shape[0], self.x.shape[-1]

    @property
    def cells(self) -> tuple[int, int]:
        """Rows and columns of cells."""
        rows, columns = self.shape
        return rows - (not self.period_y), columns - (not self.period_x)

    @property
    def closed_window(self) -> tuple[range, range]:
        """The rows and columns of the corners of all cells. A periodic axis ends on its first."""
        rows, columns = self.cells
        return range(rows + 1), range(columns + 1)

    @property
    def periods(self) -> tuple[float, float]:
        """After how much each coordinate repeats, or 0. Longitude does, even in a region."""
        return CIRCLE if self.geographic else float(self.period_x), float(self.period_y)

    @property
    def names(self) -> tuple[str, str]:
        """What results call the two coordinates."""
        return coordinate_names(self.geographic)

    @property
    def geometry(self) -> Geometry:
        """The sphere or the plane that the grid lies on."""
        start_x = self.west if self.geographic else self.x.flat[0]
        return Geometry(bool(self.geographic), self.periods, (start_x, self.y.flat[0]))

    @cached_property
    def mesh(self) -> "Mesh":
        """The grid in the form that kernels take."""
        from hepta_dask.kernels.geometry import Mesh

        x, y = (self.x, self.y) if self.curvilinear else (self.x[None, :], self.y[:, None])
        if self.period_x:
            x = np.hstack([x, x[:, :1] + self.period_x])
            y = np.hstack([y, y[:, :1]]) if self.curvilinear else y
        if self.period_y:
            y = np.vstack([y, y[:1] + self.period_y])
            x = np.vstack([x, x[:1]]) if self.curvilinear else x
        x, y = (np.array(nodes, np.float64, order="C") for nodes in (x, y))
        return Mesh(x, y, self.curvilinear, bool(self.geographic))

    def wrap(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Bring positions into the input's range of longitudes, or into the periodic domain."""
        return self.geometry.wrap(x, y)


class Snapshot(NamedTuple):
    """One window at one step: C-contiguous, writable float64 (rows, columns), NaN where missing.

    On a rectilinear grid u points east (or along x) and v north. On a curvilinear grid u points
    the way that columns advance, and v a quarter turn to its left. Both are in m/s.
    """

    u: Floats
    v: Floats
    height: Floats | None = None
    """Sea surface height in metres, if it was asked for and the field has one."""
