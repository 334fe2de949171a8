"""Telling the user how long work is going: through logging, and in a notebook with bars."""

import html
import logging
import sys
import time
from typing import Any

logger = logging.getLogger("hepta_dask")

_REDRAW_SECONDS = 0.25


class Reporter:
    """Reports to the `hepta_dask` logger. The command line has a subclass for terminals."""

    def say(self, text: str) -> None:
        logger.info(text)

    def warn(self, text: str) -> None:
        logger.warning(text)

    def advance(self, stage: str, done: int, total: int) -> None:
        if done == total:
            logger.info("%s: %d tasks done", stage, total)


class NotebookReporter(Reporter):
    """Also keeps one output of the cell up to date. It is plain HTML, and needs no widgets."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._bars: dict[str, tuple[int, int]] = {}
        self._output: Any = None
        self._drawn = 0.0

    def say(self, text: str) -> None:
        super().say(text)
        self._lines.append(text)
        self._draw()

    def advance(self, stage: str, done: int, total: int) -> None:
        super().advance(stage, done, total)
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


def default_reporter() -> Reporter:
    """The one for a call from Python."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return NotebookReporter() if hasattr(shell, "kernel") else Reporter()
