"""Points in a CSV file: which of its columns are numbers or dates, and which stay text."""

import re
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points import base, cells
from hepta_dask.analysis.points.coordinates import read_written
from hepta_dask.analysis.points.csv_file import CsvFile, IrregularError
from hepta_dask.analysis.points.dates import DateReader
from hepta_dask.analysis.points.headings import position_candidates
from hepta_dask.analysis.points.zones import as_timestamps
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.field.dates import calendar_family

_INTEGER = r"-?(?:0|[1-9]\d{0,14})"
"""Not 007, +44 or 1E5, which are more likely labels than numbers."""
_FRACTION = r"\d+(?:[eE][+-]?\d+)?"
_KINDS = {
    "integer": _INTEGER,
    "point": rf"{_INTEGER}(?:\.{_FRACTION})?",
    "comma": rf"{_INTEGER}(?:,{_FRACTION})?",
    "date": r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?",
}
_OF_ZONE = re.compile(
    r"time[ _-]?zone|times? (are|is|in)\b|local time|(utc|gmt)[ _]offset", re.IGNORECASE
)


class TextPoints(base.Points):
    """Points in a CSV file. A batch's index holds the numbers of its lines."""

    row_word = "line"

    def __init__(self, path: Path, settings: PointSettings, atlas: Atlas) -> None:
        super().__init__(settings, atlas)
        self.name = str(path)
        self._file = CsvFile(path, settings.encoding, self._find_positions)
        self._names = _unique(self._file.headings)
        self._regular = True
        try:
            self._kinds, self._blank = self._survey()
        except IrregularError:
            self._regular = False
            self._kinds, self._blank = self._survey()

    def tables(self) -> Iterator[pd.DataFrame]:
        """Yield the batches, with positions as numbers, and dates as such in the usual calendar.

        Any other column is numbers or dates only if its every cell in the file plainly is one.
        """
        dates = DateReader(self.settings, self.atlas)
        geographic = self.atlas.geometry.geographic
        usual_calendar = calendar_family(self.atlas.calendar or "") == "standard"
        for table in self.verbatim_tables():
            x, y, time = self._find_columns(table)
            for axis, name in enumerate((x, y)):
                if name not in self._kinds:
                    table[name] = read_written(self._column(table, name), axis, geographic)[0]
            if usual_calendar and "date" in time and time["date"] not in self._kinds:
                days = dates.dates(self._column(table, time["date"])).values
                table[time["date"]] = as_timestamps(days)
            for name, kind in self._kinds.items():
                table[name] = _converted(_stripped(cells.as_strings(table[name])), kind)
            yield table

    def verbatim_tables(self) -> Iterator[pd.DataFrame]:
        """Yield the batches as text. Only decimal commas change, to points."""
        for table in self._position_tables():
            for name, kind in self._kinds.items():
                if kind == "comma":
                    table[name] = table[name].str.replace(",", ".")
            yield table

    def _position_tables(self) -> Iterator[pd.DataFrame]:
        for lines, columns in self._file.rows(base.BATCH_ROWS, self._regular):
            table = pa.table(columns, self._names).drop_columns(self._blank)
            yield table.to_pandas().set_axis(lines)

    def _attributes(self, name: Hashable) -> Mapping[str, Any]:
        """Give a column's units, and what the lines above the headings say of a zone."""
        zone = " ".join(line.strip()[:200] for line in self._file.preamble if _OF_ZONE.search(line))
        return {"units": self._file.units[self._names.index(str(name))], "preamble": zone}

    def _find_positions(self, headings: list[str]) -> tuple[int, int] | None:
        x, y = position_candidates(headings, self.settings, self.atlas.geometry.geographic)
        return (headings.index(str(x[0])), headings.index(str(y[0]))) if x and y else None

    def _survey(self) -> tuple[dict[str, str], list[str]]:
        """Find the columns that are all of one of `_KINDS`, and those that are blank.

        Spreadsheets add columns with neither a heading nor a value at the sides.
        """
        possible: dict[str, list[str]] = {}
        headings = dict(zip(self._names, self._file.headings, strict=True))
        blank = [name for name, heading in headings.items() if not heading.strip()]
        positions = self._find_positions(self._file.headings) or ()
        commas = False
        for _, columns in self._file.rows(base.BATCH_ROWS, self._regular):
            commas |= any(cells.matches(columns[index], ",").any() for index in positions)
            for name, column in zip(self._names, columns, strict=True):
                if name in blank and cells.matches(column, r"\S").any():
                    blank.remove(name)
                kinds = possible.get(name, list(_KINDS))
                if not kinds:
                    continue
                given = _stripped(column).drop_null()
                if len(given):
                    possible[name] = [kind for kind in kinds if _all_are(kind, given)]
        # 1,234 has decimals in a file whose positions have commas. Elsewhere it may have thousands.
        other = "point" if commas else "comma"
        found = {name: kinds[0] for name, kinds in possible.items() if kinds and kinds[0] != other}
        return found, blank


def _stripped(column: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(column)
    return cells.without(text, pc.is_in(pc.ascii_lower(text), pa.array(cells.MISSING)))


def _all_are(kind: str, text: pa.Array) -> bool:
    pattern = f"^{_KINDS[kind]}$"
    if not (cells.matches(text[:1], pattern).all() and cells.matches(text, pattern).all()):
        return False
    return kind != "date" or not np.isnat(_converted(text, kind)).any()


def _converted(text: pa.Array, kind: str) -> Any:
    if kind == "integer":
        return text.cast(pa.int64()).to_pandas(types_mapper=lambda _: pd.Int64Dtype()).array
    if kind != "date":
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    try:
        return text.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:  # Such as nanoseconds, or 30 February.
        dates = pd.to_datetime(text.to_pandas(), format="ISO8601", errors="coerce")
        return dates.to_numpy("datetime64[us]")


def _unique(headings: list[str]) -> list[str]:
    """Name each column: a blank or a repeated heading gets its number."""
    names: dict[str, None] = {}
    for number, heading in enumerate(headings, 1):
        name = heading.strip() or f"column_{number}"
        names[f"{name}_{number}" if name in names else name] = None
    return list(names)
