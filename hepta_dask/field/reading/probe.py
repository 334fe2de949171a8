"""What only the data can tell: its speed, and how it marks land."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hepta_dask.errors import ReadError
from hepta_dask.field.base import Note
from hepta_dask.field.conventions.masks import Mask
from hepta_dask.field.reading.flow import FlowReader, is_still
from hepta_dask.wording import counted

_BAND_NODES = 4_000_000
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
    zero_is_land: bool | None,
    notes: list[Note],
    *,
    packed: bool,
    levels: Iterable[int],
) -> tuple[FlowReader, float]:
    """The reader with its land marked, and its typical speed. `levels` are all that are read."""
    reader = _masked(reader.amended(zero_is_land=bool(zero_is_land)), shape, masks, notes)
    flow = _first_flow(reader, shape)
    slices = (_one_slice(reader, flow.step, level) for level in levels) if flow else ()
    if zero_is_land is None and any(_stores_land_as_zero(it, shape, packed) for it in slices):
        reader = reader.amended(zero_is_land=True)
        text = "patches of exact zeros are taken for land (--no-zero-is-land keeps them)"
        notes.append(Note("mask", text, warning=True))
        flow = _first_flow(reader, shape)
    if flow and flow.peak > _FASTEST:
        text = (
            f"speeds reach {flow.peak:.3g} m/s: check --units, and that land is not marked by a "
            "number that the file does not declare as its _FillValue"
        )
        notes.append(Note("velocity", text, warning=True))
    zeros = ", and so are exact zeros" if zero_is_land else ""
    notes.append(Note("mask", f"NaN, fill and values outside the valid range are missing{zeros}"))
    return reader, flow.speed if flow else 1.0


def _masked(
    reader: FlowReader, shape: tuple[int, int], masks: list[Mask], notes: list[Note]
) -> FlowReader:
    """A mask that only its name explains is turned round if it would hide all the flow."""
    parts = tuple(mask.part for mask in masks)
    doubtful = len(masks) == 1 and not masks[0].certain
    unmasked = _first_flow(reader, shape) if doubtful else None
    if unmasked and not _speeds(reader.amended(masks=parts), shape, unmasked.step)[0] > 0:
        parts = (parts[0]._replace(land=1 - (parts[0].land or 0)),)
    for part in parts:
        verb = "is taken to be" if doubtful else "is"
        notes.append(Note("mask", f"land {verb} where '{part.name}' is {part.land:g}", doubtful))
    return reader.amended(masks=parts)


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


def _bands(shape: tuple[int, int]) -> Iterator[tuple[range, range]]:
    rows = max(_BAND_NODES // shape[1], 3)
    for start in range(0, shape[0], rows):
        yield range(start, min(start + rows, shape[0])), range(shape[1])


def _speeds(reader: FlowReader, shape: tuple[int, int], step: int) -> tuple[float, float]:
    """The root mean square, which is NaN if every node is missing, and the greatest."""
    total, count, greatest = 0.0, 0, 0.0
    for rows, columns in _bands(shape):
        for u, v, _ in reader.read(range(step, step + 1), rows, columns, False):
            squares = u * u + v * v
            at_sea = squares[~np.isnan(squares)]
            total, count = total + float(at_sea.sum()), count + at_sea.size
            greatest = float(at_sea.max(initial=greatest))
    return math.sqrt(total / count) if count else math.nan, math.sqrt(greatest)


def _all_missing(reader: FlowReader, tried: int) -> ReadError:
    recipe, index = reader.recipe, reader.index
    roles = ["height"] if recipe.derived else ["u", "v"]
    names = " or ".join(f"'{recipe.parts[role].name}'" for role in roles)
    steps = len(index.times)
    extent = counted(steps, "snapshot") if tried == steps else f"{tried} of {steps:,} snapshots"
    causes = ["the file", "any --region or --level"]
    causes += [f"the mask '{mask.name}' (--mask none ignores it)" for mask in recipe.masks[:1]]
    if recipe.gravity_over_f is not None and np.isnan(recipe.gravity_over_f).any():
        causes.append("the equatorial band, where geostrophy is not used")
    return ReadError(
        index.source(roles[0], 0),
        f"{names} is missing (NaN or fill) at every node, in {extent}, so there is nothing to "
        f"track. Check {', and '.join(causes)}.",
    )


def _one_slice(reader: FlowReader, step: int, level: int) -> FlowReader:
    index = reader.index.take(np.array([step]))._replace(levels=np.array([level]))
    return replace(reader, index=index).amended(zero_is_land=True)


def _stores_land_as_zero(reader: FlowReader, shape: tuple[int, int], packed: bool) -> bool:
    """Whether a slice is all zero, or has patches of zeros that the flow runs right up to.

    Packed calm water has small patches too, and an analytic flow fades into its zeros.
    """
    roles = ["height"] if reader.recipe.derived else ["u", "v"]
    patches, sea, moving, shore = 0, 0, False, False
    for rows, columns in _bands(shape):
        window, _ = reader.window(rows, columns, 0)
        try:
            (values,) = reader.stored(roles, range(1), window)
        except ReadError:  # The task that needs this level will report it.
            return False
        still, size = is_still(values), np.abs(list(values.values())).max(axis=0)
        sea += int(np.isfinite(size).sum())
        moving |= bool((size > 0).any())
        patch = still[:-2] & still[1:-1] & still[2:]
        patches += int((patch[:, :-2] & patch[:, 1:-1] & patch[:, 2:]).sum())
        beside = np.roll(still, 1, axis=0) | np.roll(still, 1, axis=1) | np.roll(still, -1, axis=1)
        if len(coastal := size[beside & (size > 0)]):
            shore |= np.median(coastal) > 1e-4 * np.nanmax(size)
    return (bool(shore) or not moving) and patches > (0.01 * sea if packed else 0)
