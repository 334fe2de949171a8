"""What a result says of itself, as a line of text and as HTML for a notebook."""

from html import escape

import xarray as xr

from hepta_dask.outputs import ragged
from hepta_dask.outputs.reader import OutputView


def as_text(result: OutputView) -> str:
    """The sizes are those of the whole run, since counting a selection would read the files."""
    whole = result.whole
    sizes = ", ".join(_size(whole, name) for name in whole.names)
    return f"<hepta_dask.Result in {result.path or 'memory'}: {sizes}>{result.selection_text}"


def as_html(result: OutputView) -> str:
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
        title = f"<summary><code>.{name}</code>: {_size(whole, name)}</summary>"
        parts.append(f"<details>{title}<table>{_variable_rows(dataset)}</table></details>")
    return f"<div>{''.join(parts)}</div>"


def _size(whole: OutputView, name: str) -> str:
    """Say how many rows or maps a dataset has."""
    dataset = whole.dataset(name)
    kind = whole.outputs.known[name].kind
    if kind.rows == "other":
        return name
    count = dataset.sizes["time"] if kind.rows == "maps" else ragged.length(dataset)
    words = kind.shown_as or "{count:,} " + name.replace("_", " ")
    return words.format(count=count, s="" if count == 1 else "s")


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
