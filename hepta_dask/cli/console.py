"""What a run prints while it works, and when it is done."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)

from hepta_dask.core.reporting import Reporter
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.rerun_options import rerun_command
from hepta_dask.run.status import read_status

_LOG_INTERVAL = 30.0
"""Seconds between lines of progress where there is no terminal to draw bars on."""


def make_console(stderr: bool = False) -> Console:
    """A console that prints text as it is: a path is never markup, and is never folded."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def census_lines(census: dict[str, int]) -> list[str]:
    """What a run found, in words."""
    lines = (line for product in PRODUCTS.values() for line in product.summary)
    return [it.format(**census) for it in lines if census.keys() >= set(re.findall(r"{(\w+)", it))]


def duration(seconds: float) -> str:
    """A length of time, as precisely as is useful."""
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class ConsoleReporter(Reporter):
    """Bars on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self.console = make_console()
        self.bars = Progress(
            TextColumn("{task.description:<13}"),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=self.console,
            refresh_per_second=4,
            disable=not self.console.is_terminal,
        )
        self._tasks: dict[str, TaskID] = {}
        self._began = self._logged = 0.0

    def say(self, text: str) -> None:
        self.console.print(text)

    def warn(self, text: str) -> None:
        console = self.console if self.console.is_terminal else make_console(stderr=True)
        console.print(f"Warning: {text}", style="yellow")

    def advance(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage not in self._tasks:
            self._tasks[stage] = self.bars.add_task(stage, total=total, completed=done)
            self._began = self._logged = now
        self.bars.update(self._tasks[stage], completed=done)
        if self.bars.disable and (done == total or now - self._logged > _LOG_INTERVAL):
            self.say(f"{stage}: {done:,} of {total:,} tasks after {duration(now - self._began)}")
            self._logged = now


@contextmanager
def reporting(folder: RunFolder) -> Iterator[Reporter]:
    """Show a run's progress, and then its summary."""
    reporter = ConsoleReporter()
    began = time.monotonic()
    try:
        with nullcontext() if reporter.bars.disable else reporter.bars:
            yield reporter
    except KeyboardInterrupt:
        rerun = rerun_command(folder)
        kept = (
            f" Finished tiles are kept: go on with `{rerun}`." if folder.plan_file.exists() else ""
        )
        reporter.say(f"Stopped.{kept}")
        raise
    status = read_status(folder)
    reporter.console.print(f"Complete in {duration(time.monotonic() - began)}.", style="bold green")
    for line in census_lines(status.census):
        reporter.say(f"  {line}")
    reporter.say(f"  {', '.join(status.outputs)} in {folder}")
