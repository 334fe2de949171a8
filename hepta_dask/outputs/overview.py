"""What a result says of itself, as a line of text and as HTML for a notebook."""

from html import escape

import xarray as xr

from hepta_dask.outputs import ragged
from hepta_dask.outputs.reader import OutputView


def as_text(view: OutputView) -> str:
    """Describe a result in one line.

    The sizes are those of the whole run, since counting a selection would read the files.
    """
    whole = view.whole
    sizes = ", ".join(_size(whole, name) for name in whole.names)
    return f"<hepta_dask.Result in {view.path or 'memory'}: {sizes}>{view.selection_text}"


def as_html(view: OutputView) -> str:
    """Describe each dataset of the whole run, in a line that unfolds to its variables."""
    whole = view.whole
    parts = [f"<b>hepta_dask.Result</b> in <code>{escape(str(view.path or 'memory'))}</code>"]
    if field := view.outputs.known_field:
        shown = (note for note in field.notes if note.topic in ("velocity", "grid", "time"))
        parts += [f"<div>{note.topic.capitalize()}: {escape(note.text)}</div>" for note in shown]
    if view.selections:
        selection = f"<code>{escape(view.selection_text)}</code>"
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
    """Write a row of an HTML table for each variable."""
    rows = []
    for name, variable in dataset.variables.items():
        dimensions = ", ".join(map(str, variable.dims))
        attrs = variable.attrs
        texts = name, dimensions, attrs.get("units", ""), attrs.get("long_name", "")
        cells = [f'<td style="text-align: left">{escape(str(text))}</td>' for text in texts]
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return "".join(rows)
