"""Longitudes, latitudes and metres as people write them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from hepta_dask.analysis.points.names import BadValueError, words_of
from hepta_dask.arrays import Floats

MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none"}
_FILL_VALUES = (
    -99999,
    -9999.99,
    -9999.9,
    -9999,
    -999.99,
    -999.9,
    -999,
    999,
    999.9,
    999.99,
    9999,
    99999,
)
_AXES = ("longitude", "latitude")
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([nsew]?) ?([+-]?) ?{_PART}(?:[°d: ]+{_PART}(?:['′: ]+{_PART})?)?[°'′\" ]*([nsew]?)"
)


def plain_text(cell: object) -> str:
    """A cell without what spreadsheets and word processors add to it."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
        text = re.sub("[\u200b-\u200f\ufeff]", "", re.sub("[−‐-—]", "-", text))
        text = text.replace("’", "'").replace("”", '"')
    text = " ".join(text.split()).lower().removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def read_coordinate(column: pd.Series, axis: int, geographic: bool) -> Floats:
    """Degrees east (axis 0) or north (axis 1), or metres. Missing values give NaN."""
    try:
        values = np.array(column.to_numpy(na_value=np.nan), float)
    except (TypeError, ValueError):
        values = np.array(
            [_number(it, row, axis, geographic) for row, it in enumerate(column)], float
        )
    if (
        column.dtype.kind == "O"
        and (odd := column.astype(str).str.contains("_").to_numpy(bool)).any()
    ):
        _number(
            column.iloc[odd.argmax()], odd.argmax(), axis, geographic
        )  # Python reads 1_0 as 10.
    words = set(words_of(column.name))
    if not geographic:
        return values * (1000.0 if "km" in words else 1.0)
    values[np.isin(values.round(2), _FILL_VALUES)] = np.nan
    if (wild := np.abs(values) > (720, 90)[axis]).any():
        raise BadValueError(
            wild.argmax(),
            f"'{column.name}' is {values[wild][0]:g}, which is no {_AXES[axis]}. "
            "Check that the columns are not exchanged, and leave unknown positions empty.",
        )
    if words & ({"w", "west"}, {"s", "south"})[axis] and not words & {"e", "east", "n", "north"}:
        if (negative := values < 0).any():
            raise BadValueError(
                negative.argmax(),
                f"'{column.name}' counts {('west', 'south')[axis]}ward and is negative, which "
                "could mean either side. Give degrees east and north, under plain headings.",
            )
        return -values
    return values


def _number(cell: object, row: int, axis: int, geographic: bool) -> float:
    text = "" if pd.isna(cell) else plain_text(cell)
    if text in MISSING:
        return np.nan
    if not geographic and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise BadValueError(
            row, f"The comma in {cell!r} could mark decimals or thousands. Use 1234.5."
        )
    text = text.replace(",", ".")
    if re.fullmatch(rf"[+-]?{_PART}(e[+-]?\d+)?", text):
        return float(text)
    if geographic and (match := _ANGLE.fullmatch(text)):
        side, parts = match[1] + match[6], [float(it) for it in match.groups()[2:5] if it]
        sides = ("", "e", "w") if axis == 0 else ("", "n", "s")
        whole = all(it.is_integer() for it in parts[:-1]) and all(it < 60 for it in parts[1:])
        if side in sides and whole and not (side and match[2] == "-"):
            size = sum(part / 60**n for n, part in enumerate(parts))
            return -size if side == sides[2] or match[2] == "-" else size
    example = ("-12.5 or 12°30'W", "-35.5 or 35°30'S")[axis] if geographic else "1234.5"
    raise BadValueError(row, f"{cell!r} is not a position such as {example}. Correct or empty it.")
