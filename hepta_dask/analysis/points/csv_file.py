"""The layout of a CSV file as people and spreadsheets save it, and its rows as text.

pyarrow parses a regular file. Python's own reader takes over for one that is not in UTF-8, or has
ragged rows, comments among its rows or line breaks in its cells.
"""

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hepta_dask.analysis.points.cells import LONGEST_CELL, matches, plain_text
from hepta_dask.core.arrays import Integers
from hepta_dask.core.files import marked_encoding
from hepta_dask.errors import InputError, ReadError

LONGEST_LINE = 2**20
"""Characters."""

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 10_000
_HEADER_WITHIN_CHARACTERS = 2**22
_BLOCK_BYTES = 2**22
_COMMENTS = ("#", "//", "%", "```")
_POSITION = re.compile(r"\W{0,3}[nsew]? ?[+-]?\.?\d")
_UNITS = re.compile(r"\(.*\)|\[.*\]|utc|m|km|dbar|-|")
_DEGREES = re.compile(r"[(\[]?(deg[a-z_ .]*|°[nsew]?)[)\]]?")

FindPositions = Callable[[list[str]], tuple[int, int] | None]
"""From the cells of a line to the indices of two that name a position, if it has such."""


class IrregularError(Exception):
    """The file is not one that pyarrow reads as Python would."""


class Rows(NamedTuple):
    """A batch of rows, with a column of text for each heading."""

    lines: Integers
    """Their numbers in the file, from 1."""
    columns: list[pa.Array]


class _Header(NamedTuple):
    line: int
    """From 0."""
    separator: str
    cells: list[str]


class CsvFile:
    """A CSV file. Its header is the line that names both coordinates, and stands over values."""

    def __init__(self, path: Path, encoding: str | None, find_positions: FindPositions) -> None:
        self.path = path
        self._encoding = _encoding(path, encoding)
        start = self._first_lines()
        self._header = _find_header(start, find_positions)
        self.headings = self._header.cells
        self.preamble = start[: self._header.line]
        self.units = [""] * len(self.headings)
        """From a row under the headings, as ERDDAP and many people write one."""
        self._first_line = self._header.line + 1
        for number, line in enumerate(start[self._first_line :][:10], self._first_line):
            row = _cells(line, self._header.separator)
            if "".join(row).strip() and not line.startswith(_COMMENTS):
                if _is_units(row):
                    self.units = [cell.strip("()[] ") for cell in row + self.units]
                    self._first_line = number + 1
                break

    def rows(self, size: int, regular: bool) -> Iterator[Rows]:
        """Yield at least one batch. Empty rows, comments and repeated headers are left out.

        With `regular`, it may raise `IrregularError` at any point. Then begin again without it.
        """
        found = False
        batches = self._by_pyarrow() if regular else self._by_python(size)
        for lines, columns in batches:
            kept = np.flatnonzero(self._are_points(columns))
            for first in range(0, len(kept), size):
                rows = kept[first : first + size]
                found = True
                yield Rows(lines[rows], [column.take(rows) for column in columns])
        if not found:
            yield Rows(np.empty(0, np.int64), [pa.array([], pa.string()) for _ in self.headings])

    def _are_points(self, columns: list[pa.Array]) -> np.ndarray:
        """Tell which rows are not empty, a comment, or the header again."""
        filled = [_is_filled(column) for column in columns]
        repeated = pc.equal(columns[0], self.headings[0]).to_numpy(zero_copy_only=False)
        for column, heading in zip(columns[1:], self.headings[1:], strict=True):
            if repeated.any():
                repeated &= pc.equal(column, heading).to_numpy(zero_copy_only=False)
        comment = matches(columns[0], f"^({'|'.join(_COMMENTS)})")
        return (np.any(filled[1:], axis=0) | (filled[0] & ~comment)) & ~repeated

    def _by_pyarrow(self) -> Iterator[Rows]:
        """Parse the rows in the quick way. Raises `IrregularError` where that could be wrong."""
        separator = self._header.separator
        names = [str(n) for n in range(len(self.headings))]
        if separator == " " or codecs.lookup(self._encoding).name not in ("utf-8", "utf-8-sig"):
            raise IrregularError
        line = self._first_line + 1
        try:
            with pyarrow.csv.open_csv(
                pa.OSFile(str(self.path)),
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=self._first_line, block_size=_BLOCK_BYTES
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            ) as reader:
                for batch in reader:
                    columns = [pc.utf8_ltrim(column, " ") for column in batch.columns]
                    if any(matches(column, '^"|[\r\n\x1a]').any() for column in columns):
                        raise IrregularError
                    yield Rows(np.arange(line, line + len(batch)), columns)
                    line += len(batch)
        except pa.ArrowInvalid:
            raise IrregularError from None

    def _by_python(self, size: int) -> Iterator[Rows]:
        numbered = self._fitted_rows()
        while batch := list(islice(numbered, size)):
            lines, rows = zip(*batch, strict=True)
            columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
            yield Rows(np.array(lines), columns)

    def _fitted_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each row's line, and a cell for each heading."""
        separator = self._header.separator
        width = len(self.headings)
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        lines = islice(self._lines(), self._first_line, None)
        # A quote in a comment of Ocean Data View's may never be closed.
        reader = _reader(("\n" if text.startswith("//") else text for text in lines), separator)
        line = self._first_line + 1
        try:
            for row in reader:
                if len(row) == width:
                    yield line, row
                elif row and not row[0].startswith(_COMMENTS):
                    # Spreadsheets drop or add empty cells at the end. Between spaces, none can be.
                    if "".join(row[width:]).strip() or (separator == " " and len(row) < width):
                        raise InputError(
                            f"{self.path}, line {line}: there are {len(row)} cells under {width} "
                            f"headings. Put quotes round any cell that holds {separator!r}."
                        )
                    yield line, row[:width] + [""] * (width - len(row))
                line = self._first_line + 1 + reader.line_num
        except csv.Error as error:
            problem = f"{self.path}, line {line}: {error}."
            raise InputError(f"{problem} Check the quotes from there on.") from None

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        characters = 0
        for line in islice(self._lines(), _HEADER_WITHIN_LINES):
            lines.append(line)
            characters += len(line)
            if characters > _HEADER_WITHIN_CHARACTERS:
                break
        if not any(line.strip() for line in lines):
            problem = "It is empty. Give a table with a heading over each column."
            raise ReadError(str(self.path), problem)
        return lines

    def _lines(self) -> Iterator[str]:
        """Yield the decoded lines. One that is absurdly long is refused before it is read whole."""
        with self.path.open(encoding=self._encoding, errors="surrogateescape", newline="") as file:
            number = 0
            try:
                while line := file.readline(LONGEST_LINE):
                    number += 1
                    if len(line) == LONGEST_LINE:
                        raise InputError(
                            f"{self.path}, line {number}: it has over {LONGEST_LINE:,} characters. "
                            "Give a table with one point on each line."
                        )
                    if not line.isascii():
                        line.encode()  # Raises for the bytes that did not decode.
                    yield line
            except UnicodeError:
                raise InputError(
                    f"{self.path}, line {max(number, 1)}: it is not {self._encoding}, and the file "
                    "does not say what it is. Give --encoding: cp1252 for Excel in western Europe "
                    "and the Americas. Or save it as CSV UTF-8."
                ) from None


def _is_filled(column: pa.Array) -> np.ndarray:
    return pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() > 0


def _find_header(lines: list[str], find_positions: FindPositions) -> _Header:
    """Find the line that heads the points or, to offer its headings, the likeliest."""
    over_nothing = []
    # Spaces are tried last, since they are also between the words of a title.
    for separators in (_SEPARATORS.strip(" "), " "):
        for (number, line), separator in product(enumerate(lines), separators):
            if separator not in line:
                continue
            header = _as_header(number, line, separator)
            if indices := find_positions(header.cells):
                if _stands_over_positions(header, indices, lines, find_positions):
                    return header
                over_nothing.append(header)
    parted = [header for header in over_nothing if header.separator != " "]
    if parted or over_nothing:
        return (parted or over_nothing)[-1]
    return _widest_line(lines)


def _widest_line(lines: list[str]) -> _Header:
    """Find the line with the most cells. Spaces are no separator here, as any prose has many."""
    rows = [(number, line) for number, line in enumerate(lines) if not line.startswith("//")]
    rows = rows[:200] or [(0, lines[0])]
    headers = (
        _as_header(number, line, separator)
        for separator in _SEPARATORS.strip(" ")
        for number, line in rows
    )
    return max(headers, key=lambda header: len(header.cells))


def _as_header(number: int, line: str, separator: str) -> _Header:
    """Cut a line into headings. It may be marked as a comment, as numpy and MATLAB write it."""
    return _Header(number, separator, _cells(line.lstrip("#%\ufeff"), separator))


def _stands_over_positions(
    header: _Header, indices: tuple[int, int], lines: list[str], find_positions: FindPositions
) -> bool:
    """Tell whether numbers follow under both coordinates, as they do not under a title."""
    for line in islice(lines, header.line + 1, header.line + 100):
        row = _cells(line, header.separator)
        if row != header.cells and find_positions(row):
            return False
        cells = [plain_text(row[n][:LONGEST_CELL]) for n in indices if n < len(row)]
        if len(cells) == 2 and all(map(_POSITION.match, cells)):
            return True
    return False


def _reader(lines: Iterable[str], separator: str, strict: bool = True) -> Any:
    lines = (line.rstrip("\x1a") for line in lines)  # DOS ends a file with this.
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _cells(line: str, separator: str) -> list[str]:
    return next(_reader([line[:100_000]], separator, strict=False), [])


def _is_units(row: list[str]) -> bool:
    """Tell whether a row holds units. No point looks like one."""
    cells = [plain_text(cell[:LONGEST_CELL]) for cell in row]
    degrees = [cell for cell in cells if _DEGREES.fullmatch(cell)]
    return len(degrees) > 1 or all(map(_UNITS.fullmatch, cells))


def _encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        marked = marked_encoding(file.read(4))
    try:
        b"a".decode(given or "utf-8", "ignore")  # Unlike codecs.lookup, it refuses "hex" too.
    except LookupError:
        raise InputError(f"There is no encoding {given!r}. Give one such as cp1252.") from None
    return marked or given or "utf-8"
