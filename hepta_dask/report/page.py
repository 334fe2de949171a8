"""Filling the report's template. Every text from a run passes through `escape`."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Literal

from matplotlib.figure import Figure

from hepta_dask.api.result import Result
from hepta_dask.core.files import replacing
from hepta_dask.errors import InputError
from hepta_dask.plots import distribution
from hepta_dask.plots.shoreline import CREDIT
from hepta_dask.plots.source import Source
from hepta_dask.report import summary
from hepta_dask.report.packing import data_address
from hepta_dask.report.payload import Limits, make_payload

LIMITS = Limits()

_SCRIPTS = ("data.js", "ground.js", "map.js", "history.js", "filters.js", "page.js")


def write_report(
    result: Result, path: str | Path, *, health: Mapping[str, str] | None = None
) -> Path:
    """Write one HTML file with a map to explore, the census and the run's settings.

    The page needs no network and no other file. It says what its map leaves out of a large run.

    Parameters
    ----------
    result : Result
        A run of tracks, or a selection from one. A selected region frames the map.
    path : str or Path
        A name that ends in .html. A file of that name is replaced.
    health : mapping of str to str, optional
        Further facts to list, such as the state of the run's tasks.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> from hepta_dask.report import write_report
    >>> write_report(result.select(end="2020-01-02"), "report.html").name
    'report.html'
    """
    source = Source(result)
    path = Path(path).expanduser()
    if "axes" in result:
        raise InputError("A report is of a run of tracks. Draw vertical axes with `hepta plot`.")
    source.dataset("tracks")  # An imported atlas has none, and is refused.
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path}: a report is one file. Give it a name that ends in .html.")
    payload = make_payload(source, LIMITS)
    script = "\n".join(map(_resource, _SCRIPTS))
    # The page's content security policy lets only the script with this digest run.
    digest = hashlib.sha256(script.encode()).digest()
    longest = summary.longest_lived(source)
    advice = "The tables count everything. To see more of a part, select a region or a period."
    page = Template(_resource("page.html")).substitute(
        title=escape(result.path.name if result.path else "Eddies and saddles"),
        period=escape(source.timeline.span()),
        headline=_headline(summary.headline(source)),
        left_out=_tags("p", [*payload.left_out, advice] if payload.left_out else []),
        causes="".join(map(_table, summary.causes(source))),
        figures="".join(_figure(result, variable) for variable in _distributions(source)),
        credit=escape(f"{CREDIT}." if source.geographic else ""),
        subject=source.subject(None),
        foremost="Longest-lived" if len(source.whole_timeline) > 1 else "Strongest",
        longest=_table(longest),
        settings=_facts(summary.settings(source)),
        health=_facts(health or {"State": "Only the outputs were at hand for this report."}),
        style=_resource("page.css"),
        data=json.dumps(payload.data, separators=(",", ":")).replace("<", r"\u003c"),
        script=script,
        script_digest=base64.b64encode(digest).decode(),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    return path


def _resource(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _tags(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _headline(counts: Mapping[str, int]) -> str:
    return "".join(f"<li><b>{count:,}</b> {escape(what)}</li>" for what, count in counts.items())


def _facts(facts: Mapping[str, str]) -> str:
    return "".join(_tags("dt", [name]) + _tags("dd", [text]) for name, text in facts.items())


def _table(table: summary.Table) -> str:
    rows = "".join(f"<tr>{_tags('td', row)}</tr>" for row in table.rows)
    return f"<table><thead><tr>{_tags('th', table.heads)}</tr></thead><tbody>{rows}</tbody></table>"


def _distributions(source: Source) -> Iterator[Literal["lifetime", "radius"]]:
    if len(source.whole_timeline) > 1:
        yield "lifetime"
    if source.subject(None) == "eddies":
        yield "radius"


def _figure(result: Result, variable: Literal["lifetime", "radius"]) -> str:
    figure = Figure(figsize=(5.6, 3.4), layout="constrained")
    distribution(result, variable, ax=figure.add_subplot())
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=170)
    return f'<img alt="Distribution of {variable}" src="{data_address(png.getvalue())}">'
