"""Parquet and CSV: one row for each observation or event."""

from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from hepta_dask.outputs.exports.columns import chunks
from hepta_dask.outputs.exports.dates import Dates
from hepta_dask.outputs.flattening import column_names, decode_flags, flatten
from hepta_dask.outputs.ragged import without_contours


def write_parquet(dataset: xr.Dataset, path: Path) -> None:
    """Write Parquet. Contours are lists, and times are timestamps where the calendar allows."""
    schema, tables = _with_schema(_tables(dataset, timestamps=True))
    few_values = [
        f.name for f in schema if not pa.types.is_floating(f.type) and not f.type.num_fields
    ]
    options = {"compression": "zstd", "use_dictionary": few_values}
    with pyarrow.parquet.ParquetWriter(path, schema, **options) as writer:
        for table in tables:
            writer.write_table(table)


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Write CSV, without contours. A name that ends in .gz, .bz2 or .zst is compressed so."""
    schema, tables = _with_schema(_tables(without_contours(dataset), timestamps=False))
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with pa.output_stream(path) as file:
        file.write(f"{','.join(schema.names)}\n".encode())
        for table in tables:
            pyarrow.csv.write_csv(table, file, options)


def _with_schema(tables: Iterator[pa.Table]) -> tuple[pa.Schema, Iterator[pa.Table]]:
    """Look at the first table for the schema, and give all the tables."""
    first = next(tables)
    return first.schema, chain([first], tables)


def _tables(dataset: xr.Dataset, timestamps: bool) -> Iterator[pa.Table]:
    """Yield a table for each chunk, with the attributes as its metadata."""
    dates = Dates(dataset)
    names = column_names(dataset)
    for chunk in chunks(dataset):
        fields = []
        columns = []
        for name, variable in flatten(chunk, names).items():
            metadata = _text(variable.attrs, ("long_name", "units", "calendar"))
            if name == "time" and dates.calendar:
                column = _times(variable, dates, timestamps)
                del metadata["units"]
            else:
                column = _column(variable)
            columns.append(column)
            fields.append(pa.field(name, column.type, metadata=metadata))
        schema = pa.schema(fields, _text(dataset.attrs, tuple(dataset.attrs)))
        yield pa.Table.from_arrays(columns, schema=schema)


def _times(variable: xr.Variable, dates: Dates, timestamps: bool) -> pa.Array:
    if timestamps and dates.gregorian:
        return pa.array(dates.timestamps(variable.values))
    return pa.array(dates.text(variable.values), pa.string())


def _column(variable: xr.Variable) -> pa.Array:
    if "flag_meanings" in variable.attrs:
        names, indices = decode_flags(variable)
        return pa.DictionaryArray.from_arrays(indices, names)
    if variable.ndim == 2:
        return pa.FixedSizeListArray.from_arrays(variable.values.ravel(), variable.shape[1])
    return pa.array(variable.values, from_pandas=True)  # NaN becomes null.


def _text(attributes: Mapping[Any, Any], names: tuple[Any, ...]) -> dict[str, str]:
    return {name: str(attributes[name]) for name in names if name in attributes}
