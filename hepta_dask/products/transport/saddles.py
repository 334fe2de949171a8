"""The saddles of a run on each snapshot, and the paths of those that last."""

import bisect
from functools import lru_cache

import numpy as np

from hepta_dask.core.arrays import Floats, Records
from hepta_dask.core.categories import Kind
from hepta_dask.core.geometry import unwrap
from hepta_dask.engine.stage import Task
from hepta_dask.engine.workspace import Workspace
from hepta_dask.field.locator import locator_of
from hepta_dask.products.tracks.history import read_history
from hepta_dask.products.tracks.numbering import numbered
from hepta_dask.products.tracks.plan import Plan


class Saddles:
    """Reads them from the stages of tracking. The last few slabs stay in memory."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._ends = [slab[-1] for slab in plan.slabs]
        self._of_slab = lru_cache(maxsize=3)(self._read)

    def slab_of(self, step: int) -> int:
        return bisect.bisect_left(self._ends, step)

    def ready(self, step: int) -> Task:
        """The task after which the saddles up to a step can be read."""
        return numbered(self.slab_of(step))

    def on(self, workspace: Workspace, step: int) -> Records:
        """POINT records, in order of cell. A cell has at most one saddle."""
        points = self._of_slab(workspace, self.slab_of(step))
        return points[slice(*np.searchsorted(points["step"], [step, step + 1]))]

    def follow(self, workspace: Workspace, first: Records, steps: range) -> Records:
        """POINT records as (saddle, step), of those of `first` that are there on every step."""
        found = [first]
        for step in steps[1:]:
            here = self.on(workspace, step)
            *_, theirs = np.intersect1d(found[-1]["track"], here["track"], return_indices=True)
            found.append(here[theirs])
        lasting = found[-1]["track"]
        found[0] = first[np.argsort(first["track"])]
        return np.column_stack([it[np.searchsorted(it["track"], lasting)] for it in found])

    def paths(self, points: Records) -> Floats:
        """The columns and rows of what `follow` gives. They run on past seams."""
        grid = self._plan.field.grid
        flat = points.ravel()
        found = locator_of(grid).locate_exactly(flat["x"], flat["y"], flat["cell"])[::-1]
        corners = np.divmod(flat["cell"], grid.cells[1])[::-1]
        paths = []
        periods = (grid.period_x, grid.period_y)
        for place, corner, count, period in zip(
            found, corners, grid.cells[::-1], periods, strict=True
        ):
            # Rounding may put a saddle on a cell's edge into the next cell, or across a seam.
            share = np.nan_to_num((place - corner + 0.5) % max(count, 2) - 0.5, nan=0.5)
            path = (corner + share.clip(0, 1)).reshape(points.shape)
            paths.append(unwrap(path, count if period else 0))
        return np.dstack(paths)

    def _read(self, workspace: Workspace, slab: int) -> Records:
        points = read_history(self._plan, workspace, slab).points
        return points[points["kind"] == Kind.HYPERBOLIC]
