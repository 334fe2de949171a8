"""How the data marks land where nothing declares it: by zeros, by a fill value, or by a mask."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hepta_dask.arrays import Booleans, Floats
from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.reading.flow import FlowReader, is_still
from hepta_dask.field.reading.vertical import Values
from hepta_dask.field.recipe import Part

_BAND_NODES = 4_000_000
_LEAST_RIM_NODES = 8
_PATCH_OVER_FLOW, _SPECK_OVER_FLOW = 3.0, 10.0
"""A number that marks land is so many times any other: more, if it could be a jet or an inflow."""


def bands(shape: tuple[int, int]) -> Iterator[tuple[range, range]]:
    """Windows of whole rows that cover a grid, and are small enough to hold."""
    rows = max(_BAND_NODES // shape[1], 3)
    for start in range(0, shape[0], rows):
        yield range(start, min(start + rows, shape[0])), range(shape[1])


class Slice:
    """One level of one snapshot, as it is stored. It is empty if it cannot be read."""

    def __init__(self, reader: FlowReader, shape: tuple[int, int], step: int, level: int) -> None:
        index = reader.index.take(np.array([step]))._replace(levels=np.array([level]))
        self._reader, self._shape = replace(reader, index=index), shape
        self._roles = reader.recipe.flow_roles

    def _bands(self, reader: FlowReader, roles: list[str]) -> Iterator[Values]:
        for rows, columns in bands(self._shape):
            try:
                yield from reader.stored(roles, range(1), reader.window(rows, columns, 0)[0])
            except ReadError:  # The task that needs these values will report it.
                return

    def stores_land_as_zero(self, packed: bool) -> bool:
        """Whether it is all zero, or the flow runs right up to patches or a rim of zeros.

        Packed calm water has small patches too, and an analytic flow fades into its zeros.
        """
        counts: Counter[str] = Counter()
        for values in self._bands(self._reader.amended(zero_is_land=True), self._roles):
            still, size = is_still(values), np.abs(list(values.values())).max(axis=0)
            at_sea = np.isfinite(size)
            counts.update(
                sea=int(at_sea.sum()), moving=int((size > 0).sum()), still=int(still.sum())
            )
            if not still.any():
                continue
            edge = np.ones(size.shape, bool)
            edge[1:-1, 1:-1] = False
            for name, line in (("coast", _beside(~at_sea)), ("edge", edge)):
                counts[name] += int((line & at_sea).sum())
                counts[f"still {name}"] += int((line & still).sum())
            counts["patches"] += int(_patches(still).sum())
            if len(coastal := size[_beside(still) & (size > 0)]):
                counts["shore"] += bool(np.median(coastal) > 1e-4 * np.nanmax(size))
        if counts["patches"] > (0.01 * counts["sea"] if packed else 0):
            return bool(counts["shore"] or not counts["moving"])
        return bool(counts["shore"]) and any(_is_rim(counts, line) for line in ("coast", "edge"))

    def undeclared_fills(self) -> dict[str, float]:
        """For each role, a number that many nodes have, and that dwarfs every other."""
        parts = self._reader.recipe.parts
        faces = {
            r: it._replace(row_shifts=it.row_shifts[:1], column_shifts=it.column_shifts[:1])
            for r, it in parts.items()
        }
        fills: dict[str, list[float]] = {role: [] for role in self._roles}
        for values in self._bands(self._reader.amended(parts=faces), self._roles):
            for role, array in values.items():
                fills[role] += _outliers(array)
        return {role: min(it, key=abs) for role, it in fills.items()} if all(fills.values()) else {}

    def constant_patch(self) -> tuple[float, ...] | None:
        """The one flow, if any, that fills patches and leaps to the flow around them."""
        for values in self._bands(self._reader, self._roles):
            first = values[self._roles[0]]
            if not len(flat := first[1:-1, 1:-1][_patches_of_one_value(first)]):
                continue
            node = np.argwhere(first == flat[np.abs(flat).argmax()])[0]
            flow = tuple(float(it[tuple(node)]) for it in values.values())
            apart = np.abs([it - it[tuple(node)] for it in values.values()]).max(axis=0)
            inside = apart == 0
            outside = np.where(inside, np.nan, first)
            steps, leaps = np.abs(np.diff(outside)), apart[_beside(inside) & (apart > 0)]
            steps, wide = steps[steps > 0], any(flow) and _patches(inside).sum() > 3
            if wide and len(leaps) and len(steps) and np.median(leaps) > 10 * steps.mean():
                return flow
        return None

    def sides(self, mask: Part) -> dict[float, tuple[int, int]]:
        """For each value of a mask, how many nodes have it, and at how many of those it flows."""
        recipe = self._reader.recipe
        nodes: Counter[float] = Counter()
        moving: Counter[float] = Counter()
        reader = self._reader.amended(parts=recipe.parts | {"mask": mask}, masks=(), terrain=None)
        for values in self._bands(reader, [*self._roles, "mask"]):
            marks = np.nan_to_num(values.pop("mask")).round(2)
            live = np.logical_or.reduce([_varies(it) for it in values.values()])
            for value in np.unique(marks)[:8].tolist():
                nodes[value] += int((marks == value).sum())
                moving[value] += int(live[marks == value].sum())
        return {value: (count, moving[value]) for value, count in nodes.items()}


def _is_rim(counts: Counter[str], line: str) -> bool:
    """Whether zeros lie along much of a line, and are rare off it."""
    on, off = counts[f"still {line}"], counts["still"] - counts[f"still {line}"]
    share, elsewhere = on / max(counts[line], 1), off / max(counts["sea"] - counts[line], 1)
    return on >= _LEAST_RIM_NODES and share > max(0.2, 10 * elsewhere)


def _beside(nodes: Booleans) -> Booleans:
    """Within one row and column of any of some nodes."""
    padded = np.pad(nodes, 1)
    rows = padded[:-2] | padded[1:-1] | padded[2:]
    return rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:]


def _patches(nodes: Booleans) -> Booleans:
    """For each inner node, whether it and its eight neighbours are all among some nodes."""
    rows = nodes[:-2] & nodes[1:-1] & nodes[2:]
    return rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]


def _patches_of_one_value(values: Floats) -> Booleans:
    middle = values[1:-1, 1:-1]
    sides = values[:-2, 1:-1], values[2:, 1:-1], values[1:-1, :-2], values[1:-1, 2:]
    return np.logical_and.reduce([middle == it for it in sides])


def _varies(values: Floats) -> Booleans:
    """Where a value is there, and unlike both its neighbours along the row or along the column."""
    unlike = [
        (values != np.roll(values, 1, k)) & (values != np.roll(values, -1, k)) for k in (0, 1)
    ]
    return np.isfinite(values) & (unlike[0] & unlike[1])


def _outliers(values: Floats) -> list[float]:
    """The greatest numbers, if they are repeated and stand far beyond a flow that varies."""
    found: list[float] = []
    ratio = _SPECK_OVER_FLOW
    for _ in range(3):
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        extreme = float(low if -low > high else high)
        if found and abs(found[-1]) > ratio * abs(extreme):
            rest = values[np.isfinite(values)]
            return found if len(np.unique(rest[:: 1 + len(rest) // 1000])) > 20 else []
        if (repeated := values == extreme).sum() < 2 or low == -high:
            break
        found.append(extreme)
        ratio = _PATCH_OVER_FLOW if _patches(repeated).any() else _SPECK_OVER_FLOW
        values = np.where(repeated, np.nan, values)
    return []


def land_value(
    mask: Part, sides: dict[float, tuple[int, int]], source: str, notes: list[Note]
) -> float:
    """For a mask that only its name explains, land is the value under which nothing moves."""
    usual = mask.land or 0.0
    if len(sides) == 1:
        sides = {0.0: (0, 0), 1.0: (0, 0)} | sides
    dead = [value for value, (nodes, moving) in sides.items() if moving <= 0.02 * nodes]
    if len(sides) == 2 and usual not in sides:
        usual = max(sides) if usual else min(sides)
    if dead and usual not in dead and len(sides) <= 3 and len(dead) < len(sides):
        usual = dead[0]
    text = f"land is taken to be where '{mask.name}' is {usual:g}"
    hidden, others = sides.get(usual, (0, 0))[1], [value for value in sides if value != usual]
    if usual in dead or not hidden or len(others) != 1:
        notes.append(Note("mask", text, warning=True))
        return usual
    ways = f"--mask {mask.name}={others[0]:g} or --mask none"
    if 2 * hidden > sum(moving for _, moving in sides.values()) and "land" not in mask.name.lower():
        raise ReadError(
            source,
            f"nothing says which value of '{mask.name}' marks what to leave out, and there is flow "
            f"under both. Say which, with --mask {mask.name}={usual:g} or {ways}.",
        )
    notes.append(
        Note("mask", f"{text}, though there is flow there ({ways} changes it)", warning=True)
    )
    return usual
