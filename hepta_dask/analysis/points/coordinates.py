"""Longitudes, latitudes and metres as people write them."""

import re

import numpy as np
import pyarrow as pa

from hepta_dask.analysis.points import cells
from hepta_dask.analysis.points.cells import BadValueError, Column
from hepta_dask.analysis.points.headings import role_of, words_of
from hepta_dask.core.arrays import Booleans, Floats
from hepta_dask.errors import InputError
from hepta_dask.field.units import metres

_AXES = ("longitude", "latitude")
_LIMITS = (720, 90)
_FORWARD = ({"e", "east", "eastward"}, {"n", "north", "northward"})
_BACKWARD = ({"w", "west", "westward"}, {"s", "south", "southward"})
_HUGE = 1e19
"""A position beyond this is a fill value, in any units."""
_FILL_VALUE = re.compile(r"9+(\.9*)?|9{3,}\.\d+|3276[78]|91")
"""Without its sign. Ships' transponders send 91 for no latitude."""
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([nsew]?) ?([+-]?) ?{_PART}(?:[°d: ]+{_PART}(?:['′: ]+{_PART})?)?[°'′\" ]*([nsew]?)"
)


def read_position(column: Column, axis: int, geographic: bool, lenient: bool) -> Floats:
    """Read degrees east (axis 0) or north (axis 1), or metres. An unknown value gives NaN.

    With `lenient`, a few impossible values are unknown too. Otherwise only fill values are.
    """
    values, has_side = read_written(column, axis, geographic)
    if not geographic:
        by_heading = 1000 if "km" in words_of(column.name) else 1
        return values * (metres(column.units) or by_heading)
    if {"rad", "radian", "radians"} & {*words_of(column.units), *words_of(column.name)}:
        values = np.degrees(values)
    wild = np.abs(values) > _LIMITS[axis]
    if wild.any() and not (lenient and 2 * wild.sum() <= np.isfinite(values).sum()):
        raise BadValueError(
            wild.argmax(),
            f"'{column.name}' is {values[wild][0]:g}, which is no {_AXES[axis]}. "
            "Check that the columns are not exchanged, and leave unknown positions empty.",
        )
    values[wild] = np.nan
    if _counts_backward(column, axis, np.where(has_side, np.nan, values)):
        return np.where(has_side, values, -values)
    return values


def read_written(column: Column, axis: int, geographic: bool) -> tuple[Floats, Booleans]:
    """Read the numbers as they stand, with NaN for fill. Also mark those that name their side."""
    has_side = np.zeros(len(column.values), bool)
    if column.values.dtype.kind in "iuf":
        values = cells.read_numbers(column)
    else:
        text = cells.as_plain_text(column.values)
        if not geographic:
            _refuse_unclear_comma(column, text)
        values = cells.parse_numbers(text)
        rows = np.flatnonzero(np.isnan(values) & cells.is_given(text))
        for row, cell in zip(rows.tolist(), text.take(rows).to_pylist(), strict=True):
            angle = _angle(cell, axis) if geographic else None
            if angle is None:
                raise _no_position(column, row, axis, geographic)
            values[row], has_side[row] = angle
    values[np.abs(values) > _HUGE] = np.nan
    if geographic:
        sizes = np.abs(values)
        for size in np.unique(sizes[sizes > _LIMITS[axis]]):
            if size > 1e9 or _FILL_VALUE.fullmatch(f"{size:.7g}"):
                values[sizes == size] = np.nan
    return values, has_side


def _refuse_unclear_comma(column: Column, text: pa.Array) -> None:
    unclear = cells.matches(text, r"^[+-]?[1-9]\d{0,2},\d{3}$")
    if unclear.any():
        row = unclear.argmax()
        problem = f"The comma in {cells.shown(column, row)} could mark decimals"
        raise BadValueError(row, f"{problem} or thousands. Use 1234.5.")


def _counts_backward(column: Column, axis: int, values: Floats) -> bool:
    """Tell whether degrees count westward or southward, by the units or else by the heading."""
    forward = _FORWARD[axis]
    backward = _BACKWARD[axis]
    units = set(_direction_words(column.units))
    if units & (forward | backward):
        return not units & forward
    words = _direction_words(column.name)
    if not backward & set(words) or forward & set(words):
        return False
    way = ("westward", "southward")[axis]
    plain = "Give degrees east and north, under plain headings."
    if words[-1] not in backward and not role_of(column.name):
        if np.any(values < 0):  # So the word is part of a name, as in "South Atlantic lat".
            return False
        raise InputError(f"'{column.name}' may count {way}, or only be named so. {plain}")
    if (negative := values < 0).any():
        problem = f"'{column.name}' counts {way} and is negative, which could mean either side."
        raise BadValueError(negative.argmax(), f"{problem} {plain}")
    return True


def _direction_words(text: str) -> list[str]:
    """Split a heading into words, and "degW" into two. A plural's "s" is no direction."""
    joined = r"(?i)(deg(?:rees?)?+)(?=([new]|(?-i:(?<=[a-z])S)|north|south|east|west)\b)"
    return words_of(re.sub(joined, r"\1 ", text))


def _angle(text: str, axis: int) -> tuple[float, bool] | None:
    """Read degrees with minutes, seconds or a side. Also say whether there was a side."""
    match = _ANGLE.fullmatch(text.replace(",", "."))
    if not match:
        return None
    side = match[1] + match[6]
    minus = match[2] == "-"
    parts = [float(part) for part in match.groups()[2:5] if part]
    sides = ("", "e", "w") if axis == 0 else ("", "n", "s")
    whole = all(part.is_integer() for part in parts[:-1]) and all(part < 60 for part in parts[1:])
    if side not in sides or not whole or (side and minus):
        return None
    size = sum(part / 60**n for n, part in enumerate(parts))
    return -size if side == sides[2] or minus else size, bool(side)


def _no_position(column: Column, row: int, axis: int, geographic: bool) -> BadValueError:
    example = ("-12.5 or 12°30'W", "-35.5 or 35°30'S")[axis] if geographic else "1234.5"
    problem = f"{cells.shown(column, row)} is not a position such as {example}."
    return BadValueError(row, f"{problem} Correct or empty it.")
