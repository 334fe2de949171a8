"""What only the data can tell: its speed, and how it marks land."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.conventions.masks import Mask
from hepta_dask.field.reading.flow import FlowReader
from hepta_dask.field.reading.land import Slice, bands, land_value
from hepta_dask.field.recipe import SCALAR
from hepta_dask.field.settings import InputSettings
from hepta_dask.wording import counted

_STEPS_IN_A_ROW = 64
_FASTEST = 130.0
"""In m/s: beyond the strongest jet stream."""


class _Flow(NamedTuple):
    """The first snapshot that moves."""

    step: int
    speed: float
    """A power of two near its root mean square, in m/s."""
    peak: float


def probe(
    reader: FlowReader,
    shape: tuple[int, int],
    masks: list[Mask],
    settings: InputSettings,
    notes: list[Note],
    *,
    packed: bool,
    in_air: bool,
    levels: Sequence[int],
) -> tuple[FlowReader, float]:
    """The reader with its land marked, and its typical speed. `levels` are all that are read."""
    reader = _masked(reader.amended(zero_is_land=bool(settings.zero_is_land)), shape, masks, notes)
    flow = first = _first_flow(reader, shape)
    is_flow, unmarked = SCALAR not in reader.recipe.parts, reader
    last = len(reader.index.times) - 1
    if first and settings.mask != "none":
        ends = [Slice(reader, shape, it, levels[0]) for it in sorted({first.step, last})]
        reader = _without_fill(reader, ends, notes)
    if first and is_flow and settings.zero_is_land is None and not in_air:
        places = [(first.step, level) for level in levels]
        if reader.index.files[0, last] != reader.index.files[0, first.step]:
            places.append((last, levels[0]))
        if any(Slice(reader, shape, *it).stores_land_as_zero(packed) for it in places):
            reader = reader.amended(zero_is_land=True)
            text = (
                "patches or a rim of exact zeros are taken for land (--no-zero-is-land keeps them)"
            )
            notes.append(Note("mask", text, warning=True))
    if reader is not unmarked:
        flow = _first_flow(reader, shape)
    if flow and is_flow and flow.peak > _FASTEST:
        text = (
            f"speeds reach {flow.peak:.3g} m/s: check --units, and that land is not marked by a "
            "number that the file does not declare as its _FillValue"
        )
        notes.append(Note("velocity", text, warning=True))
    zeros = ", and so are exact zeros" if settings.zero_is_land else ""
    notes.append(Note("mask", f"NaN, fill and values outside the valid range are missing{zeros}"))
    return reader, flow.speed if flow else 1.0


def _masked(
    reader: FlowReader, shape: tuple[int, int], masks: list[Mask], notes: list[Note]
) -> FlowReader:
    """The data says which way round a mask is that only its name explains."""
    parts = tuple(mask.part for mask in masks)
    if len(masks) == 1 and not masks[0].certain and (flow := _first_flow(reader, shape)):
        level, source = int(reader.index.levels[0]), reader.index.source(parts[0].holder, 0)
        sides = Slice(reader, shape, flow.step, level).sides(parts[0])
        return reader.amended(
            masks=(parts[0]._replace(land=land_value(parts[0], sides, source, notes)),)
        )
    notes += [Note("mask", f"land is where '{part.name}' is {part.land:g}") for part in parts]
    return reader.amended(masks=parts)


def _without_fill(reader: FlowReader, slices: list[Slice], notes: list[Note]) -> FlowReader:
    """A fill value that was unpacked or never declared is left out if it is far beyond the data."""
    if found := [fills for it in slices if (fills := it.undeclared_fills())]:
        fills = {role: min((it[role] for it in found), key=abs) for role in found[0]}
        text = f"{next(iter(fills.values())):.6g} dwarfs all other values, and is taken for land"
        notes.append(Note("mask", f"{text} (--mask none keeps it)", warning=True))
        limits = {
            role: reader.recipe.parts[role]._replace(limit=0.9 * it) for role, it in fills.items()
        }
        return reader.amended(parts=reader.recipe.parts | limits)
    if SCALAR not in reader.recipe.parts and (flow := slices[0].constant_patch()):
        part = next(iter(reader.recipe.parts.values()))
        value = np.format_float_positional(flow[0] / part.factor, 7, fractional=False, trim="-")
        on_nodes = len(part.row_shifts + part.column_shifts) == 2
        mask = f"{part.name}={value}" if on_nodes else "NAME, with a variable that marks them"
        text = f"patches hold the one value {value}: if they are land, give --mask {mask}"
        notes.append(Note("mask", text, warning=True))
    return reader


def _first_flow(reader: FlowReader, shape: tuple[int, int]) -> _Flow | None:
    """None if the sea is at rest. Raises `ReadError` if there is no sea at all."""
    errors, tried, any_sea = [], 0, False
    for step in _steps_to_try(len(reader.index.times)):
        tried += 1
        try:
            speed, peak = _speeds(reader, shape, step)
        except ReadError as error:
            errors.append(error)
            continue
        if speed > 0:
            return _Flow(step, 2.0 ** round(math.log2(speed)), peak)
        any_sea |= speed == 0
    if errors and not any_sea:
        raise errors[0]
    if any_sea:
        return None
    raise _all_missing(reader, tried)


def _steps_to_try(count: int) -> Iterator[int]:
    """The first steps one by one, then ever more sparsely, then the last."""
    step = 0
    while step < count - 1:
        yield step
        step += 1 if step < _STEPS_IN_A_ROW else step // 8
    yield count - 1


def _speeds(reader: FlowReader, shape: tuple[int, int], step: int) -> tuple[float, float]:
    """The root mean square, which is NaN if every node is missing, and the greatest."""
    total, count, greatest = 0.0, 0, 0.0
    for rows, columns in bands(shape):
        steps = range(step, step + 1)
        if SCALAR in reader.recipe.parts:
            each = (it[SCALAR] ** 2 for it in reader.values([SCALAR], steps, rows, columns))
        else:
            each = (u * u + v * v for u, v, _ in reader.read(steps, rows, columns, False))
        for squares in each:
            at_sea = squares[~np.isnan(squares)]
            total, count = total + float(at_sea.sum()), count + at_sea.size
            greatest = float(at_sea.max(initial=greatest))
    return math.sqrt(total / count) if count else math.nan, math.sqrt(greatest)


def _all_missing(reader: FlowReader, tried: int) -> ReadError:
    recipe, index = reader.recipe, reader.index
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
