"""Looking at a few snapshots of an input, for what its metadata does not say."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers
from hepta_dask.core.wording import counted
from hepta_dask.errors import ReadError
from hepta_dask.field.read.flow import FlowReader, NodeWindow, Values, is_still
from hepta_dask.field.recipe import SCALAR, Part

_STEPS_IN_A_ROW = 64
_SPREAD_STEPS = 8
_BAND_NODES = 4_000_000
_LEAST_RIM_NODES = 8
_PATCH_OVER_FLOW = 3.0
_SPECK_OVER_FLOW = 10.0
"""A number that marks land is so many times any other: more, if it could be a jet or an inflow."""
_LEAST_NET_FLOW = 0.15
"""Round a centre the flow cancels, but for rounding. Past an island, this share more remains."""


class Flow(NamedTuple):
    """The first snapshot that moves."""

    step: int
    speed: float
    """A power of two near its root mean square, in m/s."""
    peak: float


class Side(NamedTuple):
    """How many nodes have one value of a mask, hold a number, and hold one that varies."""

    nodes: int = 0
    present: int = 0
    moving: int = 0


def first_flow(reader: FlowReader, shape: tuple[int, int]) -> Flow | None:
    """Find the first snapshot that moves, if any. Raises `ReadError` if there is no sea at all."""
    errors = []
    tried = 0
    any_sea = False
    for step in _steps_to_try(len(reader.index.times)):
        tried += 1
        try:
            speed, peak = _speeds(reader, shape, step)
        except ReadError as error:
            errors.append(error)
            continue
        if speed > 0:
            return Flow(step, 2.0 ** round(math.log2(speed)), peak)
        any_sea |= speed == 0
    if errors and not any_sea:
        raise errors[0]
    if any_sea:
        return None
    raise _all_missing(reader, tried)


def _steps_to_try(count: int) -> Iterator[int]:
    """Yield the first steps one by one, then ever more sparsely, then the last."""
    step = 0
    while step < count - 1:
        yield step
        step += 1 if step < _STEPS_IN_A_ROW else step // 8
    yield count - 1


def _speeds(reader: FlowReader, shape: tuple[int, int], step: int) -> tuple[float, float]:
    """Measure the root mean square, which is NaN if every node is missing, and the greatest."""
    total = 0.0
    count = 0
    greatest = 0.0
    for rows, columns in _bands(shape):
        steps = range(step, step + 1)
        if SCALAR in reader.recipe.parts:
            each = (values[SCALAR] ** 2 for values in reader.values([SCALAR], steps, rows, columns))
        else:
            each = (u * u + v * v for u, v, _ in reader.read(steps, rows, columns, False))
        for squares in each:
            at_sea = squares[~np.isnan(squares)]
            total = total + float(at_sea.sum())
            count = count + at_sea.size
            greatest = float(at_sea.max(initial=greatest))
    return math.sqrt(total / count) if count else math.nan, math.sqrt(greatest)


def _all_missing(reader: FlowReader, tried: int) -> ReadError:
    """Make the error for an input with no value at any node, which lists what may be the cause."""
    recipe = reader.recipe
    index = reader.index
    roles = recipe.flow_roles
    names = " or ".join(f"'{recipe.parts[role].name}'" for role in roles)
    steps = len(index.times)
    extent = counted(steps, "snapshot") if tried == steps else f"{tried} of {steps:,} snapshots"
    causes = [
        "the file",
        "the level",
        "any --region",
        "its valid range (--no-valid-range ignores it)",
    ]
    causes += [f"the mask '{mask.name}' (--mask none ignores it)" for mask in recipe.masks[:1]]
    if recipe.gravity_over_f is not None and np.isnan(recipe.gravity_over_f).any():
        causes.append("the equatorial band, where geostrophy is not used")
    return ReadError(
        index.source(roles[0], 0),
        f"{names} is missing (NaN or fill) at every node, in {extent}, so there is nothing to "
        f"track. Check {', and '.join(causes)}.",
    )


def spread_steps(first: int, last: int) -> list[int]:
    """Choose a few steps, evenly from one to another."""
    steps = np.linspace(first, last, _SPREAD_STEPS).round().astype(int)
    return np.unique(steps).tolist()


def _bands(shape: tuple[int, int]) -> Iterator[tuple[range, range]]:
    """Cover a grid with windows of whole rows that are small enough to hold."""
    rows = max(_BAND_NODES // shape[1], 3)
    for start in range(0, shape[0], rows):
        yield range(start, min(start + rows, shape[0])), range(shape[1])


class Slice:
    """One level of one snapshot, as it is stored. It is empty if it cannot be read."""

    def __init__(self, reader: FlowReader, shape: tuple[int, int], step: int, level: int) -> None:
        index = reader.index.take(np.array([step]))._replace(levels=np.array([level]))
        self._reader = replace(reader, index=index)
        self._shape = shape
        self._roles = reader.recipe.flow_roles
        self._nodes = len(reader.recipe.rows.stored_at), len(reader.recipe.columns.stored_at)

    def _read(self, reader: FlowReader, roles: list[str]) -> Iterator[Values]:
        for rows, columns in _bands(self._shape):
            try:
                yield from reader.stored(roles, range(1), reader.window(rows, columns, 0)[0])
            except ReadError:  # The task that needs these values will report it.
                return

    def _read_with_margins(self) -> Iterator[tuple[slice, Values]]:
        """Yield bands of all the nodes that stencils and filters reach, with their rows."""
        reader = self._reader.amended(zero_is_land=True)
        for rows, columns in _bands(self._nodes):
            with suppress(ReadError):
                window = NodeWindow(np.array(rows), np.array(columns))
                (values,) = reader.stored(self._roles, range(1), window)
                yield slice(rows.start, rows.stop), values

    def without_flow(self) -> tuple[Booleans, Booleans]:
        """Mark the nodes that are zero or missing, and those that are missing."""
        still = np.zeros(self._nodes, bool)
        missing = np.ones(self._nodes, bool)
        for rows, values in self._read_with_margins():
            still[rows] = is_still(values)
            missing[rows] = np.isnan(list(values.values())).any(axis=0)
        return still | missing, missing

    def flow_round(self, rings: Integers, count: int) -> Floats:
        """Find the net flow of each numbered ring of nodes, and the most that a centre leaves."""
        net = np.zeros((len(self._roles), count))
        allowed = np.zeros(count)
        for rows, values in self._read_with_margins():
            on_ring = rings[rows] > 0
            numbers = rings[rows][on_ring]
            flow = np.nan_to_num([component[on_ring] for component in values.values()])
            net += [np.bincount(numbers, component, count) for component in flow]
            sizes = np.abs(values[self._roles[0]])
            rounding = np.min(sizes, where=sizes > 0, initial=np.abs(flow).max(initial=0)) / 2
            shares = _LEAST_NET_FLOW * np.linalg.norm(flow, axis=0) + rounding
            allowed += np.bincount(numbers, shares, count)
        return np.array([np.linalg.norm(net, axis=0), allowed])

    def has_patches_of_zeros(self, besides: Booleans) -> bool:
        """Tell whether zeros fill patches away from some nodes, while other water moves."""
        at_rest, missing = self.without_flow()
        return not at_rest.all() and bool(_patches(at_rest & ~missing & ~besides).any())

    def stores_land_as_zero(self, packed: bool) -> bool:
        """Tell whether it is all zero, or the flow runs right up to patches or a rim of zeros.

        Packed calm water has small patches too, and an analytic flow fades into its zeros.
        """
        counts: Counter[str] = Counter()
        for values in self._read(self._reader.amended(zero_is_land=True), self._roles):
            still = is_still(values)
            size = np.abs(list(values.values())).max(axis=0)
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
        """Find for each role a number that many nodes have, and that dwarfs every other."""
        fills: dict[str, list[float]] = {role: [] for role in self._roles}
        for values in self._read_faces():
            for role, array in values.items():
                fills[role] += _outliers(array)
        return (
            {role: min(found, key=abs) for role, found in fills.items()}
            if all(fills.values())
            else {}
        )

    def comes_near(self, fills: dict[str, float]) -> bool:
        """Tell whether a flow that varies is of the size of some supposed fill values."""
        for values in self._read_faces():
            for role, array in values.items():
                size = np.abs(array / fills[role])
                if len(np.unique(size[(size > 1 / _PATCH_OVER_FLOW) & (size < 0.9)])) > 4:
                    return True
        return False

    def _read_faces(self) -> Iterator[Values]:
        """Yield the values on one face of each cell, since a mean would blur a fill value."""
        faces = {
            role: part._replace(
                row_shifts=part.row_shifts[:1], column_shifts=part.column_shifts[:1]
            )
            for role, part in self._reader.recipe.parts.items()
        }
        return self._read(self._reader.amended(parts=faces), self._roles)

    def constant_patch(self) -> tuple[float, ...] | None:
        """Find the one flow, if any, that fills patches and leaps to the flow around them."""
        for values in self._read(self._reader, self._roles):
            first = values[self._roles[0]]
            if not len(flat := first[1:-1, 1:-1][_patches_of_one_value(first)]):
                continue
            node = np.argwhere(first == flat[np.abs(flat).argmax()])[0]
            flow = tuple(float(component[tuple(node)]) for component in values.values())
            apart = np.abs(
                [component - component[tuple(node)] for component in values.values()]
            ).max(axis=0)
            inside = apart == 0
            outside = np.where(inside, np.nan, first)
            steps = np.abs(np.diff(outside))
            leaps = apart[_beside(inside) & (apart > 0)]
            steps = steps[steps > 0]
            wide = any(flow) and _patches(inside).sum() > 3
            if wide and len(leaps) and len(steps) and np.median(leaps) > 10 * steps.mean():
                return flow
        return None

    def sides(self, mask: Part) -> dict[float, Side]:
        """Count what lies under each value of a mask."""
        parts = self._reader.recipe.parts | {"mask": mask}
        reader = self._reader.amended(parts=parts, masks=(), terrain=None)
        found: dict[float, Side] = {}
        for values in self._read(reader, [*self._roles, "mask"]):
            marks = np.nan_to_num(values.pop("mask")).round(2)
            present = np.isfinite(sum(values.values(), np.zeros(marks.shape)))
            moving = np.logical_or.reduce([_varies(component) for component in values.values()])
            for value in np.unique(marks)[:8].tolist():
                under = marks == value
                counts = under.sum(), present[under].sum(), moving[under].sum()
                total = np.add(found.get(value, Side()), counts)
                found[value] = Side(*total.tolist())
        return found


def fixed_zeros(slices: list[Slice], periodic: tuple[bool, bool]) -> Booleans:
    """Find the nodes that never flow in some slices, and are no eddy centres that stand still.

    Land is joined to a patch, to the rim or to missing nodes, or else the flow runs past it.
    """
    from scipy import ndimage

    fixed, missing = slices[0].without_flow()
    for later in slices[1:]:
        at_rest, absent = later.without_flow()
        fixed &= at_rest
        missing &= absent
    groups, count = ndimage.label(fixed, np.ones((3, 3)))
    anchors = missing | np.pad(_patches(fixed), 1)
    if not periodic[0]:
        anchors[[0, -1], :] = True
    if not periodic[1]:
        anchors[:, [0, -1]] = True
    is_land = np.zeros(count + 1, bool)
    is_land[groups[anchors]] = True
    loose = np.where(is_land[groups], 0, groups)
    if loose.any():
        around = np.where(fixed, 0, ndimage.maximum_filter(loose, 3))
        net, allowed = np.sum([piece.flow_round(around, count + 1) for piece in slices], axis=0)
        is_land |= net > allowed
    return fixed & is_land[groups]


def _is_rim(counts: Counter[str], line: str) -> bool:
    """Tell whether zeros lie along much of a line, and are rare off it."""
    on = counts[f"still {line}"]
    off = counts["still"] - counts[f"still {line}"]
    share = on / max(counts[line], 1)
    elsewhere = off / max(counts["sea"] - counts[line], 1)
    return on >= _LEAST_RIM_NODES and share > max(0.2, 10 * elsewhere)


def _beside(nodes: Booleans) -> Booleans:
    """Within one row and column of any of some nodes."""
    padded = np.pad(nodes, 1)
    rows = padded[:-2] | padded[1:-1] | padded[2:]
    return rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:]


def _patches(nodes: Booleans) -> Booleans:
    """Tell for each inner node whether it and its eight neighbours are all among some nodes."""
    rows = nodes[:-2] & nodes[1:-1] & nodes[2:]
    return rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]


def _patches_of_one_value(values: Floats) -> Booleans:
    middle = values[1:-1, 1:-1]
    sides = values[:-2, 1:-1], values[2:, 1:-1], values[1:-1, :-2], values[1:-1, 2:]
    return np.logical_and.reduce([middle == side for side in sides])


def _varies(values: Floats) -> Booleans:
    """Tell where a value is there, and unlike all four of its neighbours."""
    unlike = [
        (values != np.roll(values, 1, k)) & (values != np.roll(values, -1, k)) for k in (0, 1)
    ]
    return np.isfinite(values) & (unlike[0] & unlike[1])


def _outliers(values: Floats) -> list[float]:
    """Find the greatest numbers, if they are repeated and stand far beyond a flow that varies."""
    found: list[float] = []
    ratio = _SPECK_OVER_FLOW
    for _ in range(3):
        low = np.fmin.reduce(values, axis=None)
        high = np.fmax.reduce(values, axis=None)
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
