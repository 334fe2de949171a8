"""What only the data can tell: its speed, and how it marks land."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hepta_dask.errors import ReadError
from hepta_dask.field.reading.flow import Source, is_still
from hepta_dask.field.wording import counted, listing

_BAND_NODES = 4_000_000
_STEPS_IN_A_ROW = 64


class Flow(NamedTuple):
    """The first snapshot that moves."""

    step: int
    speed: float
    """A power of two near its root mean square, in m/s."""


def first_flow(source: Source, shape: tuple[int, int]) -> Flow | None:
    """None if the sea is at rest. Raises `ReadError` if there is no sea at all."""
    errors, tried, any_sea = [], 0, False
    for step in _steps_to_try(len(source.index.times)):
        tried += 1
        try:
            speed = rms_speed(source, shape, step)
        except ReadError as error:
            errors.append(error)
            continue
        if speed > 0:
            return Flow(step, 2.0 ** round(math.log2(speed)))
        any_sea |= speed == 0
    if errors and not any_sea:
        raise errors[0]
    if any_sea:
        return None
    raise _all_missing(source, tried)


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


def rms_speed(source: Source, shape: tuple[int, int], step: int) -> float:
    """NaN if every node is missing."""
    total, count = 0.0, 0
    for rows, columns in _bands(shape):
        for u, v, _ in source.read(range(step, step + 1), rows, columns, False):
            squares = u * u + v * v
            at_sea = squares[~np.isnan(squares)]
            total, count = total + float(at_sea.sum()), count + at_sea.size
    return math.sqrt(total / count) if count else math.nan


def _all_missing(source: Source, tried: int) -> ReadError:
    recipe, index = source.recipe, source.index
    roles = ["height"] if recipe.derived else ["u", "v"]
    names = " or ".join(f"'{recipe.parts[role].name}'" for role in roles)
    steps = len(index.times)
    extent = counted(steps, "snapshot") if tried == steps else f"{tried} of {steps:,} snapshots"
    causes = ["the region", "the level", "the dates"]
    causes += [f"the mask '{mask.name}' (--mask none ignores it)" for mask in recipe.masks[:1]]
    if recipe.gravity_over_f is not None and np.isnan(recipe.gravity_over_f).any():
        causes.append("the equatorial band, where geostrophy is not used")
    return ReadError(
        index.source(roles[0], 0),
        f"{names} is missing (NaN or fill) at every node, in {extent}, so there is nothing to "
        f"track. Check the file, and {listing(causes)}.",
    )


def stores_land_as_zero(source: Source, shape: tuple[int, int], step: int, packed: bool) -> bool:
    """Whether a snapshot has patches of exact zeros. Packed calm water has small ones."""
    recipe = source.recipe._replace(zero_is_land=False, turn=None)
    roles = ["height"] if recipe.derived else ["u", "v"]
    patches = sea = 0
    for rows, columns in _bands(shape):
        window, _ = source.window(rows, columns, 0)
        plain, marked = (
            next(source._replace(recipe=it).values(roles, range(step, step + 1), window))
            for it in (recipe, recipe._replace(zero_is_land=True))
        )
        at_sea = ~np.isnan(plain[roles[0]])
        still = is_still(plain) | (at_sea & np.isnan(marked[roles[0]]))
        sea += int(at_sea.sum())
        if still.any() and min(still.shape) >= 3:
            patches += int(sliding_window_view(still, (3, 3)).all(axis=(2, 3)).sum())
    return patches > (0.01 * sea if packed else 0)
