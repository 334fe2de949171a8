"""The cells of a column as plain text and as numbers, a whole column at a time."""

import re
import unicodedata
from typing import NamedTuple, SupportsInt

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hepta_dask.core.arrays import Booleans, Floats
from hepta_dask.errors import InputError

MISSING = ("", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none")
NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
LONGEST_CELL = 200
"""No heading, date or position has more characters, and patterns are slow on what is very long."""

_UNTIDY = r"[^ -~]|  |^['=]"


class Column(NamedTuple):
    """One column of a batch of points, with what its file declares of it."""

    values: pd.Series
    units: str = ""
    remarks: str = ""
    """Whatever else describes it, such as a long name."""
    calendar: str = ""

    @property
    def name(self) -> str:
        return str(self.values.name)


class BadValueError(InputError):
    """One cell cannot be read. `row` is its index in the batch."""

    def __init__(self, row: SupportsInt, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


def plain_text(cell: str) -> str:
    """Take from a cell what spreadsheets and word processors add to it, and its case."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°").replace("˚", "°"))
        cell = re.sub("[\u200b-\u200f\ufeff]", "", re.sub("[−‐-—]", "-", cell))
        cell = cell.replace("’", "'").replace("”", '"')
    cell = " ".join(cell.split()).lower().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def as_strings(values: pd.Series) -> pa.Array:
    """Give any column as Arrow's text, with nulls where it has none."""
    if not isinstance(values.dtype, pd.StringDtype):
        values = _spelled(values).astype(object).where(values.notna(), None)
    strings = pa.array(values, from_pandas=True).cast(pa.string())
    return strings.combine_chunks() if isinstance(strings, pa.ChunkedArray) else strings


def _spelled(values: pd.Series) -> pd.Series:
    return values.map(str) if values.dtype == object else values.astype(str)


def as_plain_text(values: pd.Series) -> pa.Array:
    """Apply `plain_text` to a column, with nulls for all the ways to say that a cell is missing."""
    text = pc.utf8_slice_codeunits(pc.utf8_trim_whitespace(as_strings(values)), 0, LONGEST_CELL)
    text = pc.ascii_lower(text)
    if (untidy := matches(text, _UNTIDY)).any():
        tidied = [plain_text(cell) for cell in text.filter(untidy).to_pylist()]
        text = pc.replace_with_mask(text, untidy, pa.array(tidied, pa.string()))
    return without(text, pc.is_in(text, pa.array(MISSING)))


def without(text: pa.Array, unwanted: pa.Array | Booleans) -> pa.Array:
    """Put nulls in place of some cells."""
    return pc.if_else(unwanted, pa.scalar(None, pa.string()), text)


def matches(text: pa.Array, pattern: str) -> Booleans:
    """Mark the cells in which a pattern is found."""
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def is_given(text: pa.Array) -> Booleans:
    """Mark the cells that are not null."""
    return text.is_valid().to_numpy(zero_copy_only=False)


def parse_numbers(text: pa.Array) -> Floats:
    """Read the cells that are a `NUMBER`, with a decimal point or comma. All others give NaN."""
    numbers = without(text, ~matches(text, f"^{NUMBER}$"))
    numbers = pc.utf8_ltrim(pc.replace_substring(numbers, ",", "."), "+")
    return numbers.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def read_numbers(column: Column) -> Floats:
    """Read a column that must hold numbers. A missing one gives NaN."""
    if column.values.dtype.kind in "iuf":
        return column.values.to_numpy(float, na_value=np.nan, copy=True)
    text = as_plain_text(column.values)
    numbers = parse_numbers(text)
    if (wrong := np.isnan(numbers) & is_given(text)).any():
        row = wrong.argmax()
        raise BadValueError(row, f"'{column.name}' must be a number, not {shown(column, row)}.")
    return numbers


def shown(column: Column, row: SupportsInt) -> str:
    """Quote a cell for a message."""
    cell = str(column.values.iloc[int(row)])
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")
