"""What every kind of points offers, and how a table's columns become positions and times."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points.cells import BadValueError, Column
from hepta_dask.analysis.points.coordinates import read_position
from hepta_dask.analysis.points.dates import DateReader, holds_clocks
from hepta_dask.analysis.points.headings import ColumnNames, find_columns, role_of
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.core.arrays import Floats
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError

BATCH_ROWS = 2**16
ADDED = {
    "eddy_id": {"long_name": "id of the eddy that holds the point, or -1"},
    "polarity": {"long_name": "its sense of rotation"},
    "zone": {"long_name": "core: in its speed contour; rim: in its effective contour alone"},
    "east": {"long_name": "speed radii east of its centre", "units": "1"},
    "north": {"long_name": "speed radii north of its centre", "units": "1"},
    "age": {"long_name": "days since it was first seen"},
    "covered": {"long_name": "whether the run observed the flow at the point's time and place"},
}
"""The columns of an answer."""

Answers = Iterable[pd.DataFrame]
"""The added columns, for each batch."""


class PointPositions(NamedTuple):
    """Where and when points are, or NaN. Days are as `snapshots.in_days` gives them."""

    x: Floats
    y: Floats
    days: Floats


class Points(ABC):
    """Rows that can be read several times, always in the same batches. There is at least one."""

    name = "The points"
    row_word = "row"
    """What a batch's index counts, for messages."""
    lenient = False
    """Whether an impossible position is an unknown one, and not a slip that can be corrected."""

    def __init__(self, settings: PointSettings, atlas: Atlas) -> None:
        self.settings = settings
        self.atlas = atlas

    @abstractmethod
    def tables(self) -> Iterator[pd.DataFrame]:
        """Yield the batches, with all their columns."""

    def verbatim_tables(self) -> Iterator[pd.DataFrame]:
        """Yield the same, for a CSV file: whatever was text stays as it was written."""
        return self.tables()

    def arrow_tables(self) -> Iterator[pa.Table]:
        """Yield the same, for a Parquet file."""
        for table in self.tables():
            yield pa.Table.from_pandas(table.rename(columns=str), preserve_index=False)

    def positions(self) -> Iterator[PointPositions]:
        """Yield the positions of each batch. An error names the row that it is about."""
        dates = DateReader(self.settings, self.atlas)
        for table in self._position_tables():
            try:
                yield self._read_positions(table, dates)
            except BadValueError as error:
                where = f"{self.row_word} {table.index[error.row]}"
                raise InputError(f"{self.name}, {where}: {error}") from None
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from None

    def joined(self, answers: Answers) -> Any:
        """Give the points in memory, with the answers."""
        return pd.concat(list(beside(self.tables(), answers)), ignore_index=True)

    def write_netcdf(self, answers: Answers, path: Path) -> None:
        """Write the points with their answers, all at once: netCDF wants each text column whole."""
        table = self.joined(answers).rename_axis("point")
        table = table.rename(columns=lambda name: re.sub(r"^\W|[/\x00-\x1f]|\s$", "_", str(name)))
        for name, column in table.items():
            if isinstance(column.dtype, pd.DatetimeTZDtype):
                table[name] = column.dt.tz_convert(None)
            elif column.dtype.kind == "O":
                table[name] = column.astype(object).fillna("").astype(str).astype(object)
            elif pd.api.types.is_extension_array_dtype(column):
                table[name] = column.astype(float)
        table.to_xarray().drop_vars("point").to_netcdf(path)

    def _position_tables(self) -> Iterator[pd.DataFrame]:
        """Yield the batches, with at least the columns of position and time."""
        return self.tables()

    def _find_columns(self, table: pd.DataFrame) -> ColumnNames:
        return find_columns(list(table.columns), self.settings, self.atlas.geometry.geographic)

    def _attributes(self, name: Hashable) -> Mapping[str, Any]:
        """Give what the file declares of a column, by the names that CF has for it."""
        return {}

    def _column(self, table: pd.DataFrame, name: Hashable) -> Column:
        said = {key.lower(): str(value).strip() for key, value in self._attributes(name).items()}
        remarks = f"{said.get('long_name', '')} {said.get('preamble', '')}"
        zone = said.get("time_zone") or said.get("timezone")
        if zone:
            remarks += f" time zone: {zone}"
        return Column(table[name], said.get("units", ""), remarks.strip(), said.get("calendar", ""))

    def _read_positions(self, table: pd.DataFrame, dates: DateReader) -> PointPositions:
        names = self._find_columns(table)
        geographic = self.atlas.geometry.geographic
        x = read_position(self._column(table, names.x), 0, geographic, self.lenient)
        y = read_position(self._column(table, names.y), 1, geographic, self.lenient)
        time = {part: self._column(table, name) for part, name in names.time.items()}
        days = dates.read(time)
        if self.atlas.calendar and not self.settings.time:
            others = table.drop(columns=[names.x, names.y, *names.time.values()])
            _refuse_unused_clock(others, time, dates)
        return PointPositions(x, y, days)


def _refuse_unused_clock(others: pd.DataFrame, time: dict[str, Column], dates: DateReader) -> None:
    """Ask about a column that looks like the time of day which the dates lack."""
    for name, values in others.items():
        halves = bool(re.fullmatch(r"(?i)am\W?pm", str(name)))
        if not (halves or role_of(name) == "hour" or holds_clocks(values)):
            continue
        whole_days = len(time) == 1 and not np.any(dates.dates(time["date"]).values % 1 > 0)
        if halves or whole_days or time.keys() == {"year", "month", "day"}:
            used = "+".join(column.name for column in time.values())
            both = f"Give --time '{used}+{name}'"
            if halves:
                both = "Put it into the column of the time"
            raise InputError(
                f"{name!r} may be the time of day. {both} if it is, or --time '{used}' if not."
            )


def beside(tables: Iterable[pd.DataFrame], answers: Answers) -> Iterator[pd.DataFrame]:
    """Yield each batch with its answers."""
    renamed = None
    for answer, table in zip(answers, tables, strict=True):
        if renamed is None:
            renamed = rename_clashing_columns(table.columns)
        added = {name: column.array for name, column in answer.items()}
        yield table.rename(columns=renamed).assign(**added)


def rename_clashing_columns(names: Collection[Any]) -> dict[str, str]:
    """Choose new names for the points' own columns that have the name of an answer's."""
    renamed = {}
    for name in ADDED:
        if name not in names:
            continue
        renamed[name] = f"{name}_input"
        while renamed[name] in names:
            renamed[name] += "_input"
        logger.warning("The points have their own '%s'. It is kept as '%s'.", name, renamed[name])
    return renamed
