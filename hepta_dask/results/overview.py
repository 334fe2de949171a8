"""What a result says of itself, as a line of text and as HTML for a notebook."""

from html import escape

import xarray as xr

from hepta_dask.results import ragged
from hepta_dask.results.stored import StoredResult
from hepta_dask.wording import counted


def as_text(result: StoredResult) -> str:
    """The sizes are those of the whole run, since counting a selection would read the files."""
    whole = result.whole
    sizes = ", ".join(_size(whole.dataset(name), name) for name in whole.names)
    return f"<hepta_dask.Result in {result.path or 'memory'}: {sizes}>{result.selection_text}"


def as_html(result: StoredResult) -> str:
    """Each dataset of the whole run, which unfolds to a table of its variables."""
    whole = result.whole
    parts = [f"<b>hepta_dask.Result</b> in <code>{escape(str(result.path or 'memory'))}</code>"]
    if field := result.outputs.known_field:
        shown = (note for note in field.notes if note.topic in ("velocity", "grid", "time"))
        parts += [f"<div>{note.topic.capitalize()}: {escape(note.text)}</div>" for note in shown]
    if result.selections:
        selection = f"<code>{escape(result.selection_text)}</code>"
        parts.append(f"<div>Narrowed by {selection}. The counts are of the whole run.</div>")
    for name in whole.names:
        dataset = whole.dataset(name)
        title = f"<summary><code>.{name}</code>: {_size(dataset, name)}</summary>"
        parts.append(f"<details>{title}<table>{_variable_rows(dataset)}</table></details>")
    return f"<div>{''.join(parts)}</div>"


def _size(dataset: xr.Dataset, name: str) -> str:
    if name == "ftle":
        return counted(dataset.sizes["time"], "ftle map")
    if name == "retention":
        return f"retention of {ragged.length(dataset):,} eddies"
    return f"{ragged.length(dataset):,} {name.replace('_', ' ')}"


def _variable_rows(dataset: xr.Dataset) -> str:
    rows = [
        (
            name,
            ", ".join(map(str, it.dims)),
            it.attrs.get("units", ""),
            it.attrs.get("long_name", ""),
        )
        for name, it in dataset.variables.items()
    ]
    cell = '<td style="text-align: left">{}</td>'
    return "".join(
        f"<tr>{''.join(cell.format(escape(str(it))) for it in row)}</tr>" for row in rows
    )
