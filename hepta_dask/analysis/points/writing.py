"""Writing points with their answers, a batch at a time."""

import codecs
import json
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from hepta_dask.analysis.points import cells
from hepta_dask.analysis.points.base import Answers, Points, beside, rename_clashing_columns

ENDINGS = (".csv", ".parquet", ".nc")

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NO_FORMULA = r"^\s*[+-]?(?:\d+[.,]?\d*|[.,]\d+)?(?:[eE][+-]?\d+)?\s*$"


def write_points(points: Points, answers: Answers, path: Path) -> None:
    """Write in the format that the name's ending stands for."""
    ending = path.suffix.lower()
    if ending == ".nc":
        points.write_netcdf(answers, path)
    elif ending == ".parquet":
        _write_parquet(_with_answers(points.arrow_tables(), answers), path)
    else:
        _write_csv(beside(points.verbatim_tables(), answers), path)


def _with_answers(tables: Iterable[pa.Table], answers: Answers) -> Iterator[pa.Table]:
    """Add columns to each batch. Its own keep their types and all their metadata."""
    renamed = None
    for answer, table in zip(answers, tables, strict=True):
        if renamed is None:
            renamed = rename_clashing_columns(table.column_names)
        added = pa.Table.from_pandas(answer, preserve_index=False)
        fields = [field.with_name(renamed.get(field.name, field.name)) for field in table.schema]
        schema = pa.schema([*fields, *added.schema], _renamed_metadata(table.schema, renamed))
        yield pa.Table.from_arrays([*table.columns, *added.columns], schema=schema)


def _renamed_metadata(schema: pa.Schema, renamed: dict[str, str]) -> dict[bytes, bytes]:
    """Keep what pandas has noted of each column with that column."""
    metadata = dict(schema.metadata or {})
    noted = schema.pandas_metadata if renamed else None
    if noted:
        for column in noted["columns"]:
            if column["field_name"] in renamed:
                column["name"] = column["field_name"] = renamed[column["field_name"]]
        indexes = noted["index_columns"]
        noted["index_columns"] = [
            renamed.get(index, index) if isinstance(index, str) else index for index in indexes
        ]
        metadata[b"pandas"] = json.dumps(noted).encode()
    return metadata


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    first = next(tables)
    # A column of text has no type in a batch in which it is all missing.
    fields = [
        field.with_type(pa.string()) if pa.types.is_null(field.type) else field
        for field in first.schema
    ]
    schema = pa.schema(fields, first.schema.metadata)
    with pyarrow.parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write_table(table if table.schema == schema else table.cast(schema))


def _write_csv(tables: Iterable[pd.DataFrame], path: Path) -> None:
    """Write UTF-8 with a byte-order mark, without which Excel takes it for a code page."""
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8)
        for number, table in enumerate(tables):
            if not number:
                headings = _csv_cells(pd.Series(table.columns, dtype=object)).to_pylist()
                file.write(f"{','.join(headings)}\r\n".encode())
            columns = [_csv_cells(column) for _, column in table.items()]
            rows = pc.binary_join_element_wise(*columns, ",")
            file.write("".join(f"{row}\r\n" for row in rows.to_pylist()).encode())


def _csv_cells(column: pd.Series) -> pa.Array:
    """Spell a column. An apostrophe keeps a spreadsheet from running a cell as a formula."""
    if column.dtype.kind in "iuf":
        return pa.array(column, from_pandas=True).cast(pa.string()).fill_null("")
    if column.dtype == bool:
        return pc.if_else(column.to_numpy(), "True", "False")
    if column.dtype == "category":
        names = _csv_cells(pd.Series(column.cat.categories))
        return names.take(pa.array(column.cat.codes, mask=column.isna().to_numpy())).fill_null("")
    text = cells.as_strings(column).fill_null("")
    formula = cells.matches(text, _FORMULA) & ~cells.matches(text, _NO_FORMULA)
    text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(cells.matches(text, '[",\r\n]'), quoted, text)
