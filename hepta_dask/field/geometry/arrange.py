"""From nodes in their stored order to the grid and the geometric part of a recipe."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hepta_dask.core.arrays import Floats, Integers
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.describe.description import Description
from hepta_dask.field.describe.dimensions import declared_meaning, meaning
from hepta_dask.field.describe.names import component_of
from hepta_dask.field.describe.producers import every
from hepta_dask.field.geometry.components import aligned
from hepta_dask.field.geometry.layout import (
    GridLayout,
    curvilinear_layout,
    is_left_handed,
    is_rectilinear,
    rectilinear_layout,
)
from hepta_dask.field.geometry.metric import gravity_over_f, metric_of
from hepta_dask.field.geometry.region import Region, crop, extent
from hepta_dask.field.geometry.stagger import Nodes
from hepta_dask.field.grid import Grid
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import SCALAR, Line, Metric, Recipe
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable, check_nodes
from hepta_dask.field.sources.packing import read_values
from hepta_dask.kernels.fields.geostrophy import STENCIL_REACH
from hepta_dask.kernels.fields.smoothing import RADIUS_PER_WAVELENGTH

_OTHER_ORDERS = {
    "west, south, east, north": (0, 2, 1, 3),
    "south, north, west, east": (2, 3, 0, 1),
    "south, west, north, east": (1, 3, 0, 2),
    "north, west, south, east": (1, 3, 2, 0),
}


def arrange(
    nodes: Nodes, described: Mapping[str, Description], settings: InputSettings, notes: list[Note]
) -> tuple[Grid, Recipe]:
    """Normalise the grid, cut out the region, and work out what reading needs of geometry."""
    layout = _normalise(nodes, described, settings, notes)
    derived = list(nodes.parts) == ["height"]
    filtered = bool(settings.smooth or settings.high_pass)
    mirrored = False
    if layout.grid.curvilinear and is_left_handed(layout.grid):
        layout = layout.flip_rows()
        mirrored = True
        notes.append(Note("grid", "the stored grid is left-handed, so rows are read in reverse"))
    if settings.region:
        check_region(layout.grid, settings.region, notes)
    layout, grid = crop(layout, settings.region, None if filtered else STENCIL_REACH)
    check_nodes(nodes.positions.source, grid.shape)
    recipe = Recipe(
        nodes.parts,
        (),
        layout.rows,
        layout.columns,
        metric=metric_of(layout.grid) if derived or filtered else None,
        smooth=settings.smooth and settings.smooth * 1000,
        high_pass=settings.high_pass and settings.high_pass * 1000,
    )
    notes += _describe(nodes, grid, settings)
    check_hemisphere(grid, settings)
    if recipe.metric and filtered:
        check_filters(recipe.metric, settings, notes)
    if nodes.unplaced is not None:
        stored = np.ix_(layout.rows.stored(slice(None)), layout.columns.stored(slice(None)))
        recipe = recipe._replace(unplaced=nodes.unplaced[stored])
    if derived:
        factor = gravity_over_f(layout.grid, settings.coriolis, notes)
        recipe = recipe._replace(gravity_over_f=factor)
    elif grid.curvilinear and "u" in nodes.parts:
        recipe = aligned(
            recipe, nodes, layout.grid, described["u"], settings, notes, rows_reversed=mirrored
        )
    southern = settings.hemisphere == "south" or (
        settings.hemisphere is None and (settings.coriolis or 0) < 0
    )
    return replace(grid, hemisphere=-1 if southern else 1), recipe


def _normalise(
    nodes: Nodes, described: Mapping[str, Description], settings: InputSettings, notes: list[Note]
) -> GridLayout:
    """Lay the stored nodes out as a grid with closed seams, ascending if it is rectilinear."""
    positions = nodes.positions
    if positions.geographic and settings.periodic in ("y", "xy"):
        plane = "--grid-mapping none" if positions.projected else "--coordinate-units m"
        raise InputError(
            f"Latitude cannot wrap. Leave out --periodic, or give {plane} if the "
            f"coordinates of {positions.source} are those of an idealised domain."
        )
    if is_rectilinear(positions):
        repeats = partial(_repeats, nodes, described)
        poles = SCALAR in nodes.parts and not (settings.smooth or settings.high_pass)
        layout = rectilinear_layout(positions, settings.periodic, repeats, notes, poles=poles)
    else:
        layout = curvilinear_layout(positions, settings.periodic, notes)
    for part in nodes.parts.values():
        rows = _with_faces(layout.rows, part.row_shifts, part.shape[0])
        if len(rows) < layout.grid.shape[0]:
            layout = layout.take_rows(rows)
        columns = _with_faces(layout.columns, part.column_shifts, part.shape[1])
        if len(columns) < layout.grid.shape[1]:
            layout = layout.take_columns(columns)
    if min(layout.grid.shape) < 2:
        raise ReadError(positions.source, "the grid has no whole cell. Give a larger domain.")
    for axis, period in zip("xy", (layout.grid.period_x, layout.grid.period_y), strict=True):
        if axis in (settings.periodic or "") and not period:
            layout = _joined_at_faces(layout, described, axis)
    return layout


def _joined_at_faces(
    layout: GridLayout, described: Mapping[str, Description], axis: str
) -> GridLayout:
    """Wrap a C-grid whose ghost cells were left out, if its first face is also its last."""
    normal = described["u" if axis == "x" else "v"]
    x, y = normal.dimensions[:2]
    along, other = (x, y) if axis == "x" else (y, x)
    first, last = (read_values(normal.variable, {along: at, other: slice(None)}) for at in (0, -1))
    middle = read_values(normal.variable, {along: slice(None), other: len(first) // 2})
    grid = layout.grid
    slack = 1e-5 * np.nanmax(np.abs(middle), initial=0)
    if grid.geographic or not np.allclose(first, last, 1e-5, slack, equal_nan=True):
        raise ReadError(
            normal.variable.source,
            f"the cells at the two ends of {axis} do not share a face of '{normal.variable.name}', "
            "so the grid cannot wrap. Leave out --periodic.",
        )
    nodes = grid.x if axis == "x" else grid.y
    period = float(nodes[-1] - nodes[0] + (nodes[1] - nodes[0] + nodes[-1] - nodes[-2]) / 2)
    if axis == "x":
        columns = layout.columns._replace(periodic=True, cycle=0)
        return layout._replace(grid=replace(grid, period_x=period), columns=columns)
    rows = layout.rows._replace(periodic=True, cycle=0)
    return layout._replace(grid=replace(grid, period_y=period), rows=rows)


def _with_faces(line: Line, shifts: tuple[int, ...], faces: int) -> Integers:
    """Find the nodes that have a stored face on both sides."""
    stored = np.array([line.stored(slice(None), shift) for shift in shifts])
    whole = np.all((stored >= 0) & (stored < faces), axis=0)
    if line.cycle and not line.periodic and shifts != (0,):
        whole[[0, -1]] = False
    return np.flatnonzero(whole)


def _repeats(nodes: Nodes, described: Mapping[str, Description], axis: str) -> bool:
    """Tell whether the first snapshot is far closer at its two ends than one cell in."""
    across = inward = 0.0
    for role, part in nodes.parts.items():
        variable = described[role].variable
        along, other = part.dimensions[:2] if axis == "x" else part.dimensions[1::-1]
        if variable.sizes[along] != nodes.positions.shape[axis == "x"]:
            continue
        first, second, last = (
            read_values(variable, {along: at, other: slice(None)}) for at in (0, 1, -1)
        )
        across += np.nansum(np.abs(first - last))
        inward += np.nansum(np.abs(first - second))
    return bool(across < 1e-3 * inward)


def _describe(nodes: Nodes, grid: Grid, settings: InputSettings) -> list[Note]:
    """Put the decisions about the grid and its filters into notes."""
    positions = nodes.positions
    kind = "curvilinear" if grid.curvilinear else "rectilinear"
    wraps = [
        name
        for name, period in zip(grid.names, (grid.period_x, grid.period_y), strict=True)
        if period
    ]
    text = f"{kind}, {grid.shape[0]:,} × {grid.shape[1]:,} nodes from {positions.names}: "
    text += extent(grid) + "".join(f", periodic in {name}" for name in wraps)
    notes = [choice("grid", text, _evidence_for(positions.coordinates.x, settings), "--x")]
    if positions.assumed:
        units = "degrees" if grid.geographic and not positions.projected else "metres"
        text = f"{positions.names} have no units: {units} assumed (--coordinate-units changes it)"
        notes.append(choice("grid", text, Evidence.VALUES, "--coordinate-units", alters=True))
    if mapping := positions.projected:
        text = f"positions come from the grid mapping '{mapping.name}'"
        notes.append(choice("grid", text, mapping.evidence, "--grid-mapping none", alters=True))
    if positions.unused_pole:
        text = f"{positions.names} are taken for true ones (--grid-mapping {positions.unused_pole} "
        notes.append(Note("grid", f"{text}takes them about its rotated pole)", warning=True))
    if positions.nominal:
        text = f"{positions.names} are only nominal: give the true ones with --grid"
        notes.append(Note("grid", text, warning=True))
    if not grid.geographic and not (settings.hemisphere or settings.coriolis):
        is_map = positions.coordinates.x.standard_name == "projection_x_coordinate"
        text = "polarity is that of the north (--hemisphere changes it)"
        if is_map := is_map and not settings.grid_mapping:
            text = f"no projection is given (--grid-mapping gives one), so {text}"
        notes.append(Note("grid", text, warning=is_map))
    if settings.coriolis:
        text = f"the Coriolis parameter is {settings.coriolis:g} 1/s everywhere"
        notes.append(choice("grid", text, Evidence.USER, "--coriolis"))
    if grid.curvilinear and settings.region:
        notes.append(Note("grid", "the region is widened to whole rows and columns of the grid"))
    for length, side in ((settings.smooth, "shorter"), (settings.high_pass, "longer")):
        if length:
            notes.append(Note("filter", f"wavelengths {side} than {length:g} km are removed"))
    return notes


def _evidence_for(x: StoredVariable, settings: InputSettings) -> Evidence:
    if settings.x:
        return Evidence.USER
    if declared_meaning(x):
        return Evidence.CF
    is_known = any(x.name.lower() in pair for pair in every("centres") + every("corners"))
    return Evidence.PRODUCER if is_known else Evidence.NAMES


def check_order(container: Container, settings: InputSettings, notes: list[Note]) -> None:
    """Warn of components or coordinates that are named the other way round than the file's own."""
    u, x = (container.find(name or "") for name in (settings.u, settings.x))
    if u and (known := component_of(u)) and known.role == "v":
        text = f"'{u.name}' seems to point north or along y, and is read as u"
        notes.append(Note("velocity", f"{text} (--u {settings.v} --v {u.name} changes it)", True))
    if x and meaning(x) == "lat":
        text = f"'{x.name}' seems to be latitude, and is read as x"
        notes.append(Note("grid", f"{text} (--x {settings.y} --y {x.name} changes it)", True))


def check_region(grid: Grid, region: Region, notes: list[Note]) -> None:
    """Refuse a region that fits the grid only in another order, and warn of one mostly off it."""
    given = " ".join(f"{edge:g}" for edge in region)
    shares = _shares_on_grid(grid, region)
    if np.prod(shares[0]) >= 0.5:
        return
    for words, order in _OTHER_ORDERS.items():
        west, east, south, north = (region[k] for k in order)
        if south < north and np.prod(_shares_on_grid(grid, (west, east, south, north))[0]) >= 0.8:
            raise InputError(
                f"The region {given} lies mostly off the grid, which spans {extent(grid)}. It "
                f"seems to be {words}, and the order is west, east, south, north. Give --region "
                f"{west:g} {east:g} {south:g} {north:g}."
            )
    if np.prod(np.maximum(*shares)) < 0.5:
        text = f"the region {given} (west, east, south, north) lies mostly off the grid"
        notes.append(Note("grid", text, warning=True))


def _shares_on_grid(grid: Grid, region: Region) -> tuple[list[float], list[float]]:
    """Along x and y, what the two share: as a part of the region, and as a part of the grid."""
    of_region = []
    of_grid = []
    periods = grid.periods
    wraps = grid.period_x, grid.period_y
    for nodes, low, high, period, wrap in zip(
        (grid.x, grid.y), region[::2], region[1::2], periods, wraps, strict=True
    ):
        start, length = _covered(nodes.ravel(), period)
        length = wrap or length
        width = min(
            high - low if high >= low or not period else (high - low) % period, period or np.inf
        )
        start = low + (start - low) % period if period else start
        laps = (0.0, -period) if period else (0.0,)
        shared = sum(
            max(min(low + width, start + lap + length) - max(low, start + lap), 0) for lap in laps
        )
        of_region.append(shared / width if width > 0 else 0.0)
        of_grid.append(shared / length)
    return of_region, of_grid


def _covered(values: Floats, period: float) -> tuple[float, float]:
    """Find the start and length of the shortest interval that holds all values."""
    if not period:
        return float(values.min()), float(np.ptp(values))
    ordered = np.sort(values[:: 1 + len(values) // 100_000] % period)
    gaps = np.diff(ordered, prepend=ordered[-1] - period)
    return float(ordered[gaps.argmax()]), float(period - gaps.max())


def check_hemisphere(grid: Grid, settings: InputSettings) -> None:
    """Latitude decides polarity, so nothing may say that the grid lies in the other hemisphere."""
    lies = None
    if grid.y.max() < 0:
        lies = "south"
    elif grid.y.min() > 0:
        lies = "north"
    by_sign = settings.coriolis and ("south" if settings.coriolis < 0 else "north")
    for flag, said in (("--hemisphere", settings.hemisphere), ("--coriolis", by_sign)):
        if grid.geographic and lies and said and said != lies:
            raise InputError(
                f"{flag} says {said}, and the grid spans {extent(grid)}. Leave out {flag}."
            )


def check_filters(metric: Metric, settings: InputSettings, notes: list[Note]) -> None:
    """Check that the filters suit the grid.

    Wavelengths that are not in km are finer than the cells, or wider than the domain.
    """
    across = metric.to_next_column * metric.shrinkage
    cell = min(float(np.median(across)), float(np.median(metric.to_next_row))) / 1000
    size = max(across.sum(axis=1).max(), metric.to_next_row.sum(axis=0).max()) / 1000
    for flag, length in (("--smooth", settings.smooth), ("--high-pass", settings.high_pass)):
        if length and RADIUS_PER_WAVELENGTH * length <= cell:
            text = (
                f"{flag} {length:g} is in km, and reaches no further than one cell of {cell:.3g} km"
            )
            if flag == "--high-pass":
                raise InputError(f"{text}, so it leaves no flow. Give a wavelength of many cells.")
            notes.append(Note("filter", f"{text}, so it does nothing", warning=True))
        elif length and length > 4 * size:
            text = f"{flag} {length:g} is in km, and the whole grid is {size:.3g} km across"
            notes.append(Note("filter", text, warning=True))
