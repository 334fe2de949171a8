"""Telling the user how work is going.

Every message, from any layer, goes to the logger `hepta_dask`: a warning if it bears on a result,
and else information. The command line prints these. Progress goes to `ProgressBars`.
"""

import html
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

logger = logging.getLogger("hepta_dask")

_REDRAW_SECONDS = 0.25


class ProgressBars:
    """Shows how many tasks are done. This one has no bars, and only logs the end of a stage."""

    def advance(self, stage: str, done: int, total: int) -> None:
        """Show that so many of a stage's tasks are done."""
        if done == total:
            logger.info("%s: %d tasks done", stage, total)


@contextmanager
def showing_progress() -> Iterator[ProgressBars]:
    """Give the bars for a call from Python. A notebook's also show what is logged meanwhile."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        yield ProgressBars()
        return
    bars = _NotebookBars()
    own_level = logger.level
    wanted_level = logger.getEffectiveLevel()

    def show(record: logging.LogRecord) -> bool:
        """Show information in the cell, and let through only what the user's logging asks for."""
        if record.levelno == logging.INFO:
            bars.add_line(record.getMessage())
        return record.levelno >= wanted_level

    logger.setLevel(min(wanted_level, logging.INFO))
    logger.addFilter(show)
    try:
        yield bars
    finally:
        logger.removeFilter(show)
        logger.setLevel(own_level)


class _NotebookBars(ProgressBars):
    """Keeps one output of the cell up to date. It is plain HTML, and needs no widgets."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._bars: dict[str, tuple[int, int]] = {}
        self._output: Any = None
        self._drawn = 0.0

    def add_line(self, text: str) -> None:
        self._lines.append(text)
        self._draw()

    def advance(self, stage: str, done: int, total: int) -> None:
        self._bars[stage] = done, total
        if done == total or time.monotonic() - self._drawn > _REDRAW_SECONDS:
            self._draw()

    def _draw(self) -> None:
        from IPython.display import HTML, display

        lines = "".join(f"<div>{html.escape(line)}</div>" for line in self._lines)
        bars = "".join(
            f'<tr><td>{stage}</td><td><progress value="{done}" max="{total}"></progress></td>'
            f"<td>{done:,} of {total:,}</td></tr>"
            for stage, (done, total) in self._bars.items()
        )
        content = HTML(f"{lines}<table>{bars}</table>")
        self._drawn = time.monotonic()
        if self._output is None:
            self._output = display(content, display_id=True)
        else:
            self._output.update(content)
