"""What a run prints while it works, and when it is done."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)

from hepta_dask.core.reporting import ProgressBars, logger
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run.failures import rerun_command
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.status import read_status

_LOG_INTERVAL = 30.0
"""Seconds between lines of progress where there is no terminal to draw bars on."""


def make_console(stderr: bool = False) -> Console:
    """Make a console that prints text as it is: a path is never markup, and is never folded."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def summary_lines(counts: dict[str, int]) -> list[str]:
    """Put what a run found into words. A line whose counts the run lacks is left out."""
    lines = []
    for product in PRODUCTS.values():
        for line in product.summary:
            with suppress(KeyError):
                lines.append(line.format(**counts))
    return lines


def format_duration(seconds: float) -> str:
    """Write a length of time, as precisely as is useful."""
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _ConsoleBars(ProgressBars):
    """Bars on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        console = make_console()
        self.display = Progress(
            TextColumn("{task.description:<13}"),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=console,
            refresh_per_second=4,
            disable=not console.is_terminal,
        )
        self._tasks: dict[str, TaskID] = {}
        self._began = self._logged = 0.0

    def advance(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage not in self._tasks:
            self._tasks[stage] = self.display.add_task(stage, total=total, completed=done)
            self._began = self._logged = now
        self.display.update(self._tasks[stage], completed=done)
        if self.display.disable and (done == total or now - self._logged > _LOG_INTERVAL):
            logger.info(
                f"{stage}: {done:,} of {total:,} tasks after {format_duration(now - self._began)}"
            )
            self._logged = now


@contextmanager
def showing_bars() -> Iterator[ProgressBars]:
    """Show progress in this block. What is printed meanwhile appears above the bars."""
    bars = _ConsoleBars()
    with nullcontext() if bars.display.disable else bars.display:
        yield bars


@contextmanager
def reporting(folder: RunFolder) -> Iterator[ProgressBars]:
    """Show a run's progress, and then its summary or how to go on."""
    began = time.monotonic()
    try:
        with showing_bars() as bars:
            yield bars
    except KeyboardInterrupt:
        if folder.plan_file.exists():
            logger.info("Stopped. Finished tiles are kept: go on with `%s`.", rerun_command(folder))
        else:
            logger.info("Stopped.")
        raise
    status = read_status(folder)
    console = make_console()
    console.print(f"Complete in {format_duration(time.monotonic() - began)}.", style="bold green")
    for line in summary_lines(status.counts):
        console.print(f"  {line}")
    console.print(f"  {', '.join(status.outputs)} in {folder}")
