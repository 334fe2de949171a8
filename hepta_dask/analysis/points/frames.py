"""Points in a DataFrame or a Parquet file."""

from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from hepta_dask.analysis.atlas import Atlas
from hepta_dask.analysis.points import base
from hepta_dask.analysis.settings import PointSettings
from hepta_dask.errors import ReadError

_WHOLE = {
    getattr(pa, f"{kind.lower()}{bits}")(): pd.api.types.pandas_dtype(f"{kind}{bits}")
    for kind in ("Int", "UInt")
    for bits in (8, 16, 32, 64)
}
"""Without these, a column of integers would become floats in any batch that has a gap."""


class FramePoints(base.Points):
    """Points in a DataFrame. The time, or a coordinate, may be in the index."""

    def __init__(self, frame: pd.DataFrame, settings: PointSettings, atlas: Atlas) -> None:
        super().__init__(settings, atlas)
        self._frame = frame

    def tables(self) -> Iterator[pd.DataFrame]:
        frame = self._frame
        if (
            isinstance(frame.index, pd.DatetimeIndex)
            and not frame.index.name
            and not self.settings.time
        ):
            dated = any(kind.kind == "M" for kind in frame.dtypes) or "time" in frame
            frame = frame if dated else frame.rename_axis("time")
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        for first in range(0, max(len(frame), 1), base.BATCH_ROWS):
            table = frame.iloc[first : first + base.BATCH_ROWS]
            table = table.reset_index(levels) if levels else table
            yield table.set_axis(pd.RangeIndex(first, first + len(table)))

    def joined(self, answers: base.Answers) -> pd.DataFrame:
        return next(base.beside([self._frame], [pd.concat(list(answers))]))


class ParquetPoints(base.Points):
    """Points in a Parquet file. Its columns keep their types."""

    def __init__(self, path: Path, settings: PointSettings, atlas: Atlas) -> None:
        super().__init__(settings, atlas)
        self.name = str(path)
        self._schema = next(self.arrow_tables()).schema

    def arrow_tables(self) -> Iterator[pa.Table]:
        try:
            with pyarrow.parquet.ParquetFile(self.name) as file:
                if not file.metadata.num_rows:
                    yield file.read()
                for batch in file.iter_batches(base.BATCH_ROWS):
                    yield pa.Table.from_batches([batch])
        except (pa.ArrowException, OSError) as error:
            raise ReadError(self.name, f"It is damaged ({error}). Write it again.") from None

    def tables(self) -> Iterator[pd.DataFrame]:
        first = 0
        for batch in self.arrow_tables():
            table = batch.to_pandas(ignore_metadata=True, types_mapper=_WHOLE.get)
            yield table.set_axis(pd.RangeIndex(first, first + len(table)))
            first += len(table)

    def _attributes(self, name: Hashable) -> Mapping[str, Any]:
        metadata = self._schema.field(name).metadata or {}
        return {
            key.decode(errors="replace"): value.decode(errors="replace")
            for key, value in metadata.items()
        }
