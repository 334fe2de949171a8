"""Every decision about the input, in the form that reading needs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepta_dask.core.arrays import Booleans, Floats, Integers

SCALAR = "scalar"
"""The role of a quantity that is read for itself, and is no flow."""


class Dimensions(NamedTuple):
    """The names of a variable's dimensions."""

    x: str
    y: str
    time: str | None = None
    level: str | None = None
    picks: tuple[tuple[str, int], ...] = ()
    """The position that is read along each other dimension, such as an ensemble's members."""

    def of_snapshots(self, sizes: Mapping[str, int]) -> list[str]:
        """List the long dimensions along which a variable of these sizes has its snapshots.

        They are all that are nothing else, so their names may change from file to file. Snapshots
        are numbered through them in the stored order, as through a forecast's runs and leads.
        """
        known = (self.x, self.y, self.level, *dict(self.picks))
        return [name for name, size in sizes.items() if size != 1 and name not in known]


class Part(NamedTuple):
    """One stored variable that goes into the field."""

    name: str
    holder: str
    """Whose files hold it: "u", "v", "height", or a grid file's key."""
    dimensions: Dimensions
    shape: tuple[int, int]
    row_shifts: tuple[int, ...] = (0,)
    column_shifts: tuple[int, ...] = (0,)
    """A node takes the mean of the values at these offsets: two faces on a staggered grid."""
    factor: float = 1.0
    """SI per unit, for files that state no units, or for all if `units_given`.

    It is negative if the earliest file counts westward or southward.
    """
    units_given: bool = False
    land: float | None = None
    """For a mask, its value on land."""
    reversed_along: tuple[str, ...] = ()
    """The dimensions that it stores the other way round than the nodes run."""
    weight: float = 0.5
    """That of the second of two faces, which is not a half if the node is nearer to one."""
    limit: float | None = None
    """Values from this one outward, in SI, are a fill value that the files do not declare."""
    units: str | None = None
    """For a scalar, those that every file must state."""
    any_value: bool = False
    """Whether values outside the valid range are kept."""
    sign_given: bool = False
    """Whether the sign of `factor` holds for every file, whatever each says."""
    slack: float | None = None
    """For a mask, how far from `land` a value may be. By default, as suits a mask of 0 and 1."""


class Line(NamedTuple):
    """Where the nodes along one axis are stored."""

    stored_at: Integers
    periodic: bool = False
    first: int = 0
    cycle: int = 0
    """If not 0, stored positions repeat after this many, counting from `first`."""
    margin: int = 0
    """How many nodes lie before the region. Those around it are read only by stencils."""

    def stored(self, nodes: Integers | slice, shift: int = 0) -> Integers:
        """Find the stored positions of nodes, or of their neighbours."""
        positions = self.stored_at[nodes] + shift
        return (positions - self.first) % self.cycle + self.first if self.cycle else positions

    def around(self, wanted: range, reach: int) -> tuple[Integers, slice]:
        """Find the nodes within reach of some of the region's, and where the latter lie in them."""
        start = wanted.start + self.margin
        stop = wanted.stop + self.margin
        count = len(self.stored_at)
        low = start - reach
        high = stop + reach
        if not self.periodic:
            low = max(low, 0)
            high = min(high, count)
        return np.arange(low, high) % count, slice(start - low, stop - low)


class Metric(NamedTuple):
    """Metres from each node to the next. Arrays broadcast to (rows, columns)."""

    to_next_column: Floats
    shrinkage: Floats
    """A factor on `to_next_column`: the cosine of latitude on a rectilinear grid."""
    to_next_row: Floats


class Terrain(NamedTuple):
    """Levels that follow the terrain, and the fixed ones to which they are interpolated."""

    form: str
    """The CF standard name of an ocean's formula, or "pressure" for an atmosphere's."""
    order: Integers
    """The stored positions of the levels, from the top. The terms are in this order."""
    s: Floats
    stretching: Floats
    critical_depth: float
    surface: Part | None
    """The height of the sea, or the pressure at the ground."""
    floor: Floats | None = None
    """The depth of the sea floor at each node, in metres."""
    reaches: tuple[bool, bool] = (True, True)
    """Whether the levels go up to the surface, and down to the floor."""
    targets: Floats | None = None
    """Metres below the sea at rest, or hPa, ascending."""

    def depth(self, k: int, floor: Floats | float, surface: Floats | float) -> Floats:
        """Find where the k-th level from the top lies, in the units of `targets`."""
        s = self.s[k]
        stretching = self.stretching[k]
        critical = self.critical_depth
        if self.form == "pressure":
            return s + stretching * surface
        if self.form == "ocean_s_coordinate_g2":
            return -surface - (surface + floor) * (critical * s + floor * stretching) / (
                critical + floor
            )
        at_rest = critical * s + (floor - critical) * stretching
        return -at_rest - surface * (
            1 + (s if self.form == "ocean_s_coordinate" else at_rest / floor)
        )


class Recipe(NamedTuple):
    """How stored variables become velocity on the nodes."""

    parts: dict[str, Part]
    """By role: "u" and "v", or "height", or all three, or `SCALAR`."""
    masks: tuple[Part, ...]
    rows: Line
    columns: Line
    zero_is_land: bool = False
    turn: Floats | None = None
    """Cosine and sine, shape (2, rows, columns), of the angle from east to the column axis."""
    mirrored: bool = False
    """Whether the stored v points the way that rows go back."""
    metric: Metric | None = None
    gravity_over_f: Floats | None = None
    smooth: float | None = None
    high_pass: float | None = None
    """Wavelengths in metres."""
    unplaced: Booleans | None = None
    """The nodes for which the files give no position."""
    terrain: Terrain | None = None
    fixed_zeros: Integers | None = None
    """If given, zero is land only at these nodes: the starts and stops of their runs, in turn.

    Nodes are numbered through columns, then rows, and then the levels of the index.
    """

    @property
    def flow_roles(self) -> list[str]:
        """Those from which the flow is read: height only if it is alone."""
        return [role for role in self.parts if role != "height"] or ["height"]

    @property
    def derived(self) -> bool:
        """Whether velocity comes from height."""
        return list(self.parts) == ["height"]
