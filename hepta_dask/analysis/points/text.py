"""Points in a CSV file, as people and spreadsheets save it."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points import base
from hepta_dask.analysis.points.coordinates import MISSING, plain_text, read_coordinate
from hepta_dask.analysis.points.dates import ORIGIN, DateReader
from hepta_dask.analysis.points.names import find_columns, position_candidates
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.conventions.times import calendar_family
from hepta_dask.field.units import DAY

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 200
"""Lines."""
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_UNITS = re.compile(r"\(.*\)|\[.*\]|utc|m|km|dbar|-|")
_INTEGER = r"-?(?:0|[1-9]\d{0,14})"
"""Not 007, +44 or 1E5, which are more likely labels than numbers."""
_FRACTION = r"\d+(?:[eE][+-]?\d+)?"
_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_KINDS = {
    "integer": _INTEGER,
    "point": rf"{_INTEGER}(?:\.{_FRACTION})?",
    "comma": rf"{_INTEGER}(?:,{_FRACTION})?",
    "date": _ISO_DATE,
}


class _Header(NamedTuple):
    line: int
    """From 0."""
    separator: str
    cells: list[str]


class TextPoints(base.Points):
    """A batch's index holds the numbers of its lines. A row of empty cells is no point."""

    row_word = "line"

    def __init__(self, path: Path, settings: PointSettings, atlas: Atlas) -> None:
        super().__init__(settings, atlas)
        self.name, self._path, self._geographic = str(path), path, atlas.surface.geographic
        self._encoding = _encoding(path, settings.encoding)
        self._header = self._find_header()

    def tables(self) -> Iterator[pd.DataFrame]:
        """Positions are numbers, and dates are dates if the run's calendar is the usual one.

        Any other column is numbers or dates only if its every cell in the file plainly is one.
        """
        dates, usual = (
            DateReader(self.settings, self.atlas),
            calendar_family(self.atlas.calendar or "") == "standard",
        )
        for table in self.verbatim_tables():
            x, y, time = find_columns(list(table.columns), self.settings, self._geographic)
            for axis, name in enumerate((x, y)):
                if name not in self._kinds:  # Without its heading, it keeps its sign and units.
                    table[name] = read_coordinate(table[name].rename(""), axis, self._geographic)
            if usual and "date" in time and time["date"] not in self._kinds:
                days = dates.read({"date": table[time["date"]]})
                table[time["date"]] = ORIGIN + np.rint(days * DAY * 1e3).astype("m8[ms]").astype(
                    "m8[us]"
                )
            for name, kind in self._kinds.items():
                cells = table[name].str.strip()
                cells = cells.mask(cells.str.lower().isin(MISSING))
                if kind == "date":
                    table[name] = pd.to_datetime(cells, format="ISO8601").astype("datetime64[us]")
                else:
                    table[name] = cells.astype("Int64" if kind == "integer" else float)
            yield table

    def verbatim_tables(self) -> Iterator[pd.DataFrame]:
        """Only decimal commas change, to points."""
        for table in self._position_tables():
            for name in (name for name, kind in self._kinds.items() if kind == "comma"):
                table[name] = table[name].str.replace(",", ".")
            yield table

    def _position_tables(self) -> Iterator[pd.DataFrame]:
        rows, names, first = self._rows(), _unique(self._header.cells), True
        while (batch := list(islice(rows, base.BATCH_ROWS))) or first:
            table = pd.DataFrame(
                [row for _, row in batch], [line for line, _ in batch], names, dtype=str
            )
            yield table.drop(columns=[it for it in names if it in self._blank_columns])
            first = False

    @cached_property
    def _blank_columns(self) -> set[str]:
        """Those with neither a heading nor a value, which spreadsheets add at the sides."""
        names = _unique(self._header.cells)
        blank = {n for n, cell in enumerate(self._header.cells) if not cell.strip()}
        for _, row in self._rows() if blank else ():
            blank = {n for n in blank if not row[n].strip()}
        return {names[n] for n in blank}

    @cached_property
    def _kinds(self) -> dict[str, str]:
        possible: dict[str, list[str]] = {}
        commas = False
        for table in self._position_tables():
            x, y, _ = find_columns(list(table.columns), self.settings, self._geographic)
            commas |= bool((table[x] + table[y]).str.contains(",").any())
            for name, column in table.items():
                cells = column.str.strip()
                if len(cells := cells[~cells.str.lower().isin(MISSING)]):
                    kinds = possible.get(name, list(_KINDS))
                    possible[name] = [kind for kind in kinds if _all_are(kind, cells)]
        # 1,234 has decimals in a file whose positions have commas. Elsewhere it may have thousands.
        other = "point" if commas else "comma"
        return {name: kinds[0] for name, kinds in possible.items() if kinds and kinds[0] != other}

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        header, width = self._header, len(self._header.cells)
        with self._opened() as file:
            reader, line = (
                _reader(islice(file, header.line + 1, None), header.separator),
                header.line + 2,
            )
            first = True
            try:
                for row in reader:
                    if (
                        "".join(row).strip()
                        and row != header.cells
                        and not (first and _is_units(row))
                    ):
                        first = False
                        if len(row) == width:
                            yield line, row
                        elif not row[0].startswith(("#", "```")):
                            yield line, self._fitted(row, line)
                    line = header.line + 2 + reader.line_num
            except csv.Error as error:
                raise InputError(
                    f"{self.name}, line {line}: {error}. Check the quotes from there on."
                ) from None

    def _fitted(self, row: list[str], line: int) -> list[str]:
        """Spreadsheets drop or add empty cells at the end. Between spaces, none can be empty."""
        width = len(self._header.cells)
        if "".join(row[width:]).strip() or (self._header.separator == " " and len(row) < width):
            raise InputError(
                f"{self.name}, line {line}: there are {len(row)} cells under {width} headings. "
                f"Put quotes round any cell that holds {self._header.separator!r}."
            )
        return row[:width] + [""] * (width - len(row))

    def _find_header(self) -> _Header:
        """The first line that names both coordinates or, to be refused, the likeliest."""
        with self._opened() as file:
            lines = list(islice(file, _HEADER_WITHIN))
        choices = []
        for separator in _SEPARATORS:
            for number, line in enumerate(lines):
                cells = _cells(line.lstrip("#%\ufeff"), separator)
                choices.append(_Header(number, separator, cells))
                x, y = position_candidates(cells, self.settings, self._geographic)
                if x and y and self._heads_rows(choices[-1], lines):
                    return choices[-1]
        if not any(line.strip() for line in lines):
            raise ReadError(self.name, "It is empty. Give a table with a heading over each column.")
        return max(choices, key=lambda it: (it.separator != " ") * len(it.cells))

    def _heads_rows(self, header: _Header, lines: list[str]) -> bool:
        """A title may name the coordinates too, but then the next such line is the header."""
        later = (_cells(it, header.separator) for it in lines[header.line + 1 :][:10])
        rivals = (it for it in later if it != header.cells)
        return not any(
            all(position_candidates(it, self.settings, self._geographic)) for it in rivals
        )

    @contextmanager
    def _opened(self) -> Iterator[IO[str]]:
        try:
            with self._path.open(encoding=self._encoding, newline="") as file:
                yield file
        except UnicodeError:
            with self._path.open(encoding=self._encoding, errors="replace") as file:
                line, text = next((it for it in enumerate(file, 1) if "\ufffd" in it[1]), (1, ""))
            raise InputError(
                f"{self.name}, line {line}: {text.strip()[:60]!r} is not {self._encoding}, and the "
                "file does not say what it is. Give --encoding: cp1252 for Excel in western "
                "Europe and the Americas. Or save it as CSV UTF-8."
            ) from None


def _reader(lines: Iterable[str], separator: str, strict: bool = True) -> "csv.Reader":  # type: ignore[name-defined]
    lines = (line.rstrip("\x1a") for line in lines)  # DOS ends a file with this.
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _all_are(kind: str, cells: pd.Series) -> bool:
    if not cells.str.fullmatch(_KINDS[kind]).all():
        return False
    return kind != "date" or pd.to_datetime(cells, format="ISO8601", errors="coerce").notna().all()


def _cells(line: str, separator: str) -> list[str]:
    return next(_reader([line[:100_000]], separator, strict=False), [])


def _is_units(row: list[str]) -> bool:
    """ERDDAP and many people put a row of units under the headings. No point looks like one."""
    cells = [plain_text(cell) for cell in row]
    degrees = sum(bool(re.fullmatch(r"[(\[]?(deg[a-z_ .]*|°[en]?)[)\]]?", it)) for it in cells)
    return degrees > 1 or all(map(_UNITS.fullmatch, cells))


def _unique(headings: list[str]) -> list[str]:
    names: list[str] = []
    for number, heading in enumerate(headings, 1):
        name = heading.strip() or f"column_{number}"
        names.append(f"{name}_{number}" if name in names else name)
    return names


def _encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(4)
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        b"a".decode(given or "utf-8", "ignore")
    except LookupError:
        raise InputError(f"There is no encoding {given!r}. Give one such as cp1252.") from None
    return given or "utf-8"
