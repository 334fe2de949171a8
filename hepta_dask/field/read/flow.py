"""From stored values to velocity: faces to nodes, masks, rotation, filters and geostrophy."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Floats, Integers
from hepta_dask.field.grid import Snapshot
from hepta_dask.field.read.parts import OpenFiles, PartReader
from hepta_dask.field.recipe import Metric, Part, Recipe, Terrain
from hepta_dask.field.series.index import Index
from hepta_dask.field.sources.listing import Datasets
from hepta_dask.kernels.fields.geostrophy import STENCIL_REACH, compute_geostrophic_velocity
from hepta_dask.kernels.fields.smoothing import RADIUS_PER_WAVELENGTH, blur_rows

_MOST_COLUMN_BYTES = 128 * 2**20
"""The most that is held of the depths that one pass over terrain-following levels gives."""

Values = dict[str, Floats]
"""Arrays over one window, by role."""


class NodeWindow(NamedTuple):
    """Rows and columns of a recipe's nodes."""

    rows: Integers
    columns: Integers

    def of(self, array: Array) -> Array:
        """Cut the window from an array whose last two axes broadcast to all the nodes."""
        rows, columns = (nodes % size for nodes, size in zip(self, array.shape[-2:], strict=True))
        return np.ascontiguousarray(array[..., rows[:, None], columns])

    def spacing(self, metric: Metric) -> tuple[Floats, Floats]:
        """Give the metres to the next column, and to the next row."""
        across = self.of(metric.to_next_column) * self.of(metric.shrinkage)
        return across, self.of(metric.to_next_row)


@dataclass(frozen=True)
class FlowReader:
    """All that reading needs."""

    recipe: Recipe
    index: Index
    datasets: Datasets
    out_of_range: list[float] | None = None
    """As for `PartReader`, of all but the masks."""

    def read(self, steps: range, rows: range, columns: range, height: bool) -> Iterator[Snapshot]:
        """Yield velocity, and height if it is wanted and there is one."""
        recipe = self.recipe
        roles = [role for role in recipe.parts if role != "height" or height or recipe.derived]
        reach = STENCIL_REACH if recipe.derived else 0
        window, inner = self.window(rows, columns, reach)
        stream = self.values(roles, steps, rows, columns, reach)
        if not (recipe.metric and recipe.gravity_over_f is not None):
            yield from (Snapshot(**values) for values in stream)
            return
        unpadded = *window.spacing(recipe.metric), window.of(recipe.gravity_over_f)
        geometry = [_padded(array, inner) for array in unpadded]
        for values in stream:
            u, v = compute_geostrophic_velocity(_padded(values["height"], inner), *geometry)
            yield Snapshot(u, v, np.ascontiguousarray(values["height"][inner]) if height else None)

    def values(
        self, roles: list[str], steps: range, rows: range, columns: range, reach: int = 0
    ) -> Iterator[Values]:
        """Yield roles on the nodes within reach of a window: masked, turned and filtered."""
        recipe = self.recipe
        window = self.window(rows, columns, reach)[0]
        if recipe.metric and (recipe.smooth or recipe.high_pass):
            return self._filtered(roles, steps, rows, window.columns, recipe.metric, reach)
        return self._aligned(roles, steps, window)

    def amended(self, **changes: Any) -> "FlowReader":
        """Make a reader with some members of the recipe replaced."""
        return replace(self, recipe=self.recipe._replace(**changes))

    def window(
        self, rows: range, columns: range, reach: int
    ) -> tuple[NodeWindow, tuple[slice, slice]]:
        """Find the nodes within reach of some of the grid's, and where the latter lie in them."""
        row_nodes, inner_rows = self.recipe.rows.around(rows, reach)
        column_nodes, inner_columns = self.recipe.columns.around(columns, reach)
        return NodeWindow(row_nodes, column_nodes), (inner_rows, inner_columns)

    def stored(self, roles: list[str], steps: range, window: NodeWindow) -> Iterator[Values]:
        """Yield roles on the nodes, with NaN where they are missing or a mask says land."""
        names = [part.name for part in self.recipe.parts.values()]
        with closing(OpenFiles(self.datasets, names)) as files:
            if self.recipe.terrain:
                yield from self._interpolated(roles, steps, window, files, self.recipe.terrain)
            else:
                yield from self._on_levels(roles, self.index, steps, window, files)

    def _on_levels(
        self, roles: list[str], index: Index, steps: range, window: NodeWindow, files: OpenFiles
    ) -> Iterator[Values]:
        """Yield the values of each step as they lie on stored levels, with land blanked."""
        recipe = self.recipe

        def stream(part: Part, out_of_range: list[float] | None = None) -> Iterator[list[Floats]]:
            return PartReader(part, recipe, *window, out_of_range).stream(index, steps, files)

        parts = {role: stream(recipe.parts[role], self.out_of_range) for role in roles}
        masks = [(mask, stream(mask)) for mask in recipe.masks]
        unplaced = [] if recipe.unplaced is None else [window.of(recipe.unplaced)]
        for _ in steps:
            values = {
                role: _on_node(next(faces), recipe.parts[role]) for role, faces in parts.items()
            }
            if land := unplaced + [
                _is_land(face, mask) for mask, faces in masks for face in next(faces)
            ]:
                _blank(values, np.logical_or.reduce(land))
            yield values

    def _interpolated(
        self, roles: list[str], steps: range, window: NodeWindow, files: OpenFiles, terrain: Terrain
    ) -> Iterator[Values]:
        """Yield the values of each step, interpolated from levels that follow the terrain.

        Steps that go down through one snapshot share a pass over its levels.
        """
        assert terrain.targets is not None
        index = self.index
        shape = (len(window.rows), len(window.columns))
        floor = 0.0 if terrain.floor is None else window.of(terrain.floor)
        most = max(_MOST_COLUMN_BYTES // (8 * len(roles) * shape[0] * shape[1]), 1)
        for _, group in groupby(steps, lambda step: index.times[step]):
            column = np.array(list(group))
            snapshot = index.take(column[:1])
            surface = np.zeros(shape)
            if terrain.surface:
                reader = PartReader(terrain.surface, self.recipe, *window)
                (surface,) = next(reader.stream(snapshot, range(1), files))

            def read(levels: Integers, snapshot: Index = snapshot) -> Iterator[Values]:
                down = snapshot.take(np.zeros_like(levels))._replace(levels=levels)
                return self._on_levels(roles, down, range(len(levels)), window, files)

            for start in range(0, len(column), most):
                targets = terrain.targets[index.levels[column[start : start + most]]]
                yield from at_targets(terrain, targets, floor, surface, read)

    def _aligned(self, roles: list[str], steps: range, window: NodeWindow) -> Iterator[Values]:
        """Yield what `stored` does, without land that is stored as zero, and turned to the grid."""
        recipe = self.recipe
        turn = None if recipe.turn is None else window.of(recipe.turn)
        may_be_land = lru_cache(maxsize=1)(partial(self._where_zero_is_land, window))
        for step, values in zip(steps, self.stored(roles, steps, window), strict=True):
            if recipe.zero_is_land:
                level = 0 if recipe.terrain else int(self.index.levels[step])
                _blank(values, is_still(values) & may_be_land(level))
            yield _turned(values, turn, recipe.mirrored)

    def _where_zero_is_land(self, window: NodeWindow, level: int) -> Booleans | bool:
        recipe = self.recipe
        if recipe.fixed_zeros is None:
            return True
        rows = len(recipe.rows.stored_at)
        columns = len(recipe.columns.stored_at)
        numbers = (level * rows + window.rows[:, None]) * columns + window.columns
        return np.searchsorted(recipe.fixed_zeros, numbers, "right") % 2 == 1

    def _filtered(
        self,
        roles: list[str],
        steps: range,
        rows: range,
        columns: Integers,
        metric: Metric,
        reach: int,
    ) -> Iterator[Values]:
        """Filter whole rows, with enough rows around them that the window leaves no trace."""
        recipe = self.recipe
        radius = RADIUS_PER_WAVELENGTH * max(recipe.smooth or 0, recipe.high_pass or 0)
        halo = min(int(radius / metric.to_next_row.min()) + 2, len(recipe.rows.stored_at))
        wide_rows, inner = recipe.rows.around(rows, reach + halo)
        kept_rows, within = recipe.rows.around(rows, reach)
        kept = np.ix_(inner.start - within.start + np.arange(len(kept_rows)), columns)
        wide = NodeWindow(wide_rows, np.arange(len(recipe.columns.stored_at)))
        across, up = wide.spacing(metric)
        up = np.ascontiguousarray(up.T)
        limit = np.inf
        if recipe.rows.periodic:  # The bell must not reach further round than the halo does.
            limit = (len(recipe.rows.stored_at) - 2) * float(metric.to_next_row.min())

        def low_pass(array: Floats, wavelength: float) -> Floats:
            radius = RADIUS_PER_WAVELENGTH * wavelength
            at_sea = ~np.isnan(array)
            sums = np.where(at_sea, array, 0.0), at_sea.astype(np.float64)
            sums = blur_rows(*sums, across, radius, recipe.columns.periodic)
            turned = np.ascontiguousarray(sums[0].T), np.ascontiguousarray(sums[1].T)
            total, weight = blur_rows(*turned, up, min(radius, limit), False)
            return np.divide(total.T, weight.T, out=array.copy(), where=at_sea)

        def band_pass(array: Floats) -> Floats:
            smooth = low_pass(array, recipe.smooth) if recipe.smooth else array
            return smooth - low_pass(array, recipe.high_pass) if recipe.high_pass else smooth

        for values in self._aligned(roles, steps, wide):
            yield {role: band_pass(array)[kept] for role, array in values.items()}


def is_still(values: Values) -> Booleans:
    """Tell where velocity, or else the one quantity that is read, is exactly zero."""
    return (
        (values["u"] == 0) & (values["v"] == 0)
        if "u" in values
        else next(iter(values.values())) == 0
    )


def _padded(array: Floats, inner: tuple[slice, slice]) -> Floats:
    """Pad with NaN beyond the domain, so that a whole stencil lies around every inner node."""
    padded = np.full([part.stop - part.start + 2 * STENCIL_REACH for part in inner], np.nan)
    row, column = (STENCIL_REACH - part.start for part in inner)
    padded[row : row + array.shape[0], column : column + array.shape[1]] = array
    return padded


def _blank(values: Values, land: Booleans) -> None:
    for array in values.values():
        array[land] = np.nan


def _on_node(faces: list[Floats], part: Part) -> Floats:
    if part.limit:
        for face in faces:
            face[face / part.limit >= 1] = np.nan
    if len(faces) == 1:
        return faces[0]
    if part.weight == 0.5:
        return 0.5 * (faces[0] + faces[1])
    return (1 - part.weight) * faces[0] + part.weight * faces[1]


def _is_land(values: Floats, mask: Part) -> Booleans:
    """Tell where a mask has land.

    A mask's own fill value counts as 0. Whole numbers may have been packed, so have slack.
    """
    land = mask.land or 0
    if mask.slack is not None:
        return np.abs(np.nan_to_num(values) - land) <= mask.slack
    return np.abs(np.nan_to_num(values) - land) < (1e-6 * abs(land) if land % 1 else 0.01)


def _turned(values: Values, turn: Floats | None, mirrored: bool) -> Values:
    if turn is not None:
        cosine, sine = turn
        u = values["u"]
        v = values["v"]
        values = values | {"u": u * cosine + v * sine, "v": v * cosine - u * sine}
    return values | {"v": -values["v"]} if mirrored else values


def at_targets(
    terrain: Terrain,
    targets: Floats,
    floor: Floats | float,
    surface: Floats,
    read: Callable[[Integers], Iterator[Values]],
) -> list[Values]:
    """Interpolate to each of some ascending targets. `read` yields the values of stored levels.

    Only the levels that matter are read, and two are held at a time. The top level's value holds
    up to the surface and the bottom level's down to the floor. Below that there is none.
    """
    count = len(terrain.order)
    shape = surface.shape
    wet = np.isfinite(surface + floor)

    def depth(k: int) -> Floats:
        return np.where(wet, terrain.depth(k, floor, surface), np.inf).ravel()

    # The first and last level that is beside a target at any node.
    top = next(
        (k for k in range(count - 1) if (depth(k + 1)[wet.ravel()] > targets[0]).any()), count - 1
    )
    bottom = next((k for k in range(top, count) if (depth(k) > targets[-1]).all()), count - 1)
    levels = np.arange(top, bottom + 1)
    levels = levels[np.argsort(terrain.order[levels])]  # As they are stored, which reads fastest.

    found: Values = {}
    previous = None
    for k, level in zip(levels.tolist(), read(terrain.order[levels]), strict=True):
        current = depth(k), {role: values.ravel() for role, values in level.items()}
        found = found or {role: np.full((len(targets), wet.size), np.nan) for role in level}
        if previous:
            _fill(
                found, targets, *((previous, current) if levels[0] == top else (current, previous))
            )
        if k == 0 and terrain.reaches[0]:
            _hold(found, targets, np.where(wet.ravel(), -np.inf, np.inf), current[0], current[1])
        if k == count - 1:
            end = np.where(wet, floor, -np.inf).ravel() if terrain.reaches[1] else current[0]
            _hold(found, targets, current[0], np.nextafter(end, np.inf), current[1])
        previous = current
    return [
        {role: array[n].reshape(shape) for role, array in found.items()}
        for n in range(len(targets))
    ]


def _between(targets: Floats, upper: Floats, lower: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Pair each node with each target in [upper, lower), in a few rounds of nodes and targets."""
    first = np.searchsorted(targets, upper)
    stop = np.searchsorted(targets, lower)
    while len(nodes := np.flatnonzero(first < stop)):
        yield nodes, first[nodes]
        first += 1


def _fill(
    found: Values, targets: Floats, upper: tuple[Floats, Values], lower: tuple[Floats, Values]
) -> None:
    for nodes, numbers in _between(targets, upper[0], lower[0]):
        weight = (targets[numbers] - upper[0][nodes]) / (lower[0][nodes] - upper[0][nodes])
        for role, values in found.items():
            above = upper[1][role][nodes]
            below = lower[1][role][nodes]
            values[numbers, nodes] = above + weight * (below - above)


def _hold(found: Values, targets: Floats, upper: Floats, lower: Floats, level: Values) -> None:
    for nodes, numbers in _between(targets, upper, lower):
        for role, values in found.items():
            values[numbers, nodes] = level[role][nodes]
