"""What every kind of points offers, and how a table's columns become positions and times."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points.coordinates import read_coordinate
from hepta_dask.analysis.points.dates import DateReader
from hepta_dask.analysis.points.names import BadValueError, find_columns
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.arrays import Floats
from hepta_dask.errors import InputError

logger = logging.getLogger("hepta_dask")

BATCH_ROWS = 2**16
ADDED = {
    "eddy_id": {"long_name": "id of the eddy that holds the point, or -1"},
    "polarity": {"long_name": "its sense of rotation"},
    "zone": {"long_name": "core: in its speed contour; rim: in its effective contour alone"},
    "east": {"long_name": "speed radii east of its centre", "units": "1"},
    "north": {"long_name": "speed radii north of its centre", "units": "1"},
    "age": {"long_name": "days since it was first seen"},
    "covered": {"long_name": "whether the run covers the time and place of the point"},
}
"""The columns of an answer."""

Answers = Iterable[pd.DataFrame]
"""The added columns, for each batch."""


class PointPositions(NamedTuple):
    """NaN where a point has none. Days are as `snapshots.in_days` gives them."""

    x: Floats
    y: Floats
    days: Floats


class Points(ABC):
    """Rows that can be read several times, always in the same batches. There is at least one."""

    name = "The points"
    row_word = "row"
    """What a batch's index counts, for messages."""

    def __init__(self, settings: PointSettings, atlas: Atlas) -> None:
        self.settings, self.atlas = settings, atlas

    @abstractmethod
    def tables(self) -> Iterator[pd.DataFrame]:
        """The batches, with all their columns."""

    def verbatim_tables(self) -> Iterator[pd.DataFrame]:
        """The same, for a CSV file: whatever was text stays as it was written."""
        return self.tables()

    def positions(self) -> Iterator[PointPositions]:
        geographic, dates = self.atlas.surface.geographic, DateReader(self.settings, self.atlas)
        for table in self._position_tables():
            try:
                x, y, time = find_columns(list(table.columns), self.settings, geographic)
                across, up = (
                    read_coordinate(table[it], axis, geographic) for it, axis in ((x, 0), (y, 1))
                )
                yield PointPositions(
                    across, up, dates.read({part: table[it] for part, it in time.items()})
                )
            except BadValueError as error:
                where = f"{self.row_word} {table.index[error.row]}"
                raise InputError(f"{self.name}, {where}: {error}") from None
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from None

    def joined(self, answers: Answers) -> Any:
        """The points in memory, with the answers."""
        return pd.concat(list(beside(self.tables(), answers)), ignore_index=True)

    def write_netcdf(self, answers: Answers, path: Path) -> None:
        """A table is held in memory for this, as netCDF wants each text column whole."""
        table = (
            self.joined(answers)
            .rename_axis("point")
            .rename(columns=lambda it: re.sub(r"^\W|[/\x00-\x1f]|\s$", "_", str(it)))
        )
        for name, column in table.items():
            if isinstance(column.dtype, pd.DatetimeTZDtype):
                table[name] = column.dt.tz_convert(None)
            elif column.dtype.kind == "O":
                table[name] = column.astype(object).fillna("").astype(str).astype(object)
            elif pd.api.types.is_extension_array_dtype(column):
                table[name] = column.astype(float)
        table.to_xarray().drop_vars("point").to_netcdf(path)

    def _position_tables(self) -> Iterator[pd.DataFrame]:
        """The batches, with at least the columns of position and time."""
        return self.tables()


def beside(tables: Iterable[pd.DataFrame], answers: Answers) -> Iterator[pd.DataFrame]:
    """Each batch with its answers."""
    renamed = None
    for answer, table in zip(answers, tables, strict=True):
        renamed = making_room(table.columns) if renamed is None else renamed
        yield table.rename(columns=renamed).assign(
            **{name: it.array for name, it in answer.items()}
        )


def making_room(names: Collection[Any]) -> dict[str, str]:
    """New names for the points' own columns that have the name of an answer's."""
    renamed = {}
    for name in filter(names.__contains__, ADDED):
        renamed[name] = f"{name}_input"
        while renamed[name] in names:
            renamed[name] += "_input"
        logger.warning("The points have their own '%s'. It is kept as '%s'.", name, renamed[name])
    return renamed
