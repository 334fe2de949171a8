"""Options that cannot be meant on a grid."""

import numpy as np

from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError
from hepta_dask.field.base import Note
from hepta_dask.field.containers.base import Container
from hepta_dask.field.conventions.dimensions import meaning
from hepta_dask.field.conventions.names import component_of
from hepta_dask.field.grid import Grid
from hepta_dask.field.layout.region import Region, extent
from hepta_dask.field.recipe import Metric
from hepta_dask.field.settings import InputSettings
from hepta_dask.kernels.fields.smoothing import RADIUS_PER_WAVELENGTH

_OTHER_ORDERS = {
    "west, south, east, north": (0, 2, 1, 3),
    "south, north, west, east": (2, 3, 0, 1),
    "south, west, north, east": (1, 3, 0, 2),
    "north, west, south, east": (1, 3, 2, 0),
}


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
    given, shares = " ".join(f"{it:g}" for it in region), _shares_on_grid(grid, region)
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
    of_region, of_grid = [], []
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
            max(min(low + width, start + it + length) - max(low, start + it), 0) for it in laps
        )
        of_region.append(shared / width if width > 0 else 0.0)
        of_grid.append(shared / length)
    return of_region, of_grid


def _covered(values: Floats, period: float) -> tuple[float, float]:
    """The start and length of the shortest interval that holds all values."""
    if not period:
        return float(values.min()), float(np.ptp(values))
    ordered = np.sort(values[:: 1 + len(values) // 100_000] % period)
    gaps = np.diff(ordered, prepend=ordered[-1] - period)
    return float(ordered[gaps.argmax()]), float(period - gaps.max())


def check_hemisphere(grid: Grid, settings: InputSettings) -> None:
    """Latitude decides polarity, so nothing may say that the grid lies in the other hemisphere."""
    lies = "south" if grid.y.max() < 0 else "north" if grid.y.min() > 0 else None
    by_sign = settings.coriolis and ("south" if settings.coriolis < 0 else "north")
    for flag, said in (("--hemisphere", settings.hemisphere), ("--coriolis", by_sign)):
        if grid.geographic and lies and said and said != lies:
            raise InputError(
                f"{flag} says {said}, and the grid spans {extent(grid)}. Leave out {flag}."
            )


def check_filters(metric: Metric, settings: InputSettings, notes: list[Note]) -> None:
    """Wavelengths that are not in km are finer than the cells, or wider than the domain."""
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
