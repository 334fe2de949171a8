"""Writing points with their answers, a batch at a time."""

import csv
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from hepta_dask.analysis.points.base import Answers, Points, beside

ENDINGS = (".csv", ".parquet", ".nc")

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NO_FORMULA = r"\s*[+-]?(?:\d+[.,]?\d*|[.,]\d+)?(?:[eE][+-]?\d+)?\s*"


def write_points(points: Points, answers: Answers, path: Path) -> None:
    """In the format that the name's ending stands for."""
    ending = path.suffix.lower()
    if ending == ".nc":
        points.write_netcdf(answers, path)
    elif ending == ".parquet":
        _write_parquet(beside(points.tables(), answers), path)
    else:
        _write_csv(beside(points.verbatim_tables(), answers), path)


def _write_parquet(tables: Iterable[pd.DataFrame], path: Path) -> None:
    batches = (
        pa.Table.from_pandas(table.rename(columns=str), preserve_index=False) for table in tables
    )
    first = next(batches)
    # A column of text has no type in a batch in which it is all missing.
    fields = [it.with_type(pa.string()) if pa.types.is_null(it.type) else it for it in first.schema]
    with pyarrow.parquet.ParquetWriter(path, pa.schema(fields), compression="zstd") as writer:
        for batch in chain([first], batches):
            writer.write_table(batch.cast(writer.schema))


def _write_csv(tables: Iterable[pd.DataFrame], path: Path) -> None:
    """With a byte-order mark, without which Excel takes UTF-8 for a code page."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        for number, table in enumerate(tables):
            if not number:
                csv.writer(file).writerow(_as_text(pd.Series(table.columns, dtype=object)))
            safe = [_as_text(it) if it.dtype.kind == "O" else it for _, it in table.items()]
            pd.concat(safe, axis=1).to_csv(file, header=False, index=False, lineterminator="\r\n")


def _as_text(column: pd.Series) -> pd.Series:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    cells = column.astype(object).where(column.notna(), "").astype(str)
    return cells.mask(cells.str.match(_FORMULA) & ~cells.str.fullmatch(_NO_FORMULA), "'" + cells)
