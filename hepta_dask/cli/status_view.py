"""The text and the tile map of `hepta status`."""

import math
from collections import Counter
from collections.abc import Iterator

from rich.text import Text

from hepta_dask.cli.console import format_duration, summary_lines
from hepta_dask.core.wording import listing
from hepta_dask.run.failures import Failure, group_by_cause
from hepta_dask.run.folder import RunFolder
from hepta_dask.run.status import StageState, Status

_STATE_STYLES = {"complete": "green", "failed": "red", "incomplete": "yellow"}
_DONE = ("█", "green")
_PARTLY = ("▒", "green")
_PENDING = ("·", "dim")
_FAILED = ("X", "bold red")
_MAP_ROWS = 12
_EXAMPLES = 3


def describe(status: Status, folder: RunFolder, map_width: int | None) -> Text:
    """Write the whole report, with a tile map if a width is given."""
    style = f"bold {_STATE_STYLES.get(status.state, 'cyan')}"
    lines = [Text.assemble(f"{folder}: ", (status.state, style))]
    for name, stage in status.stages.items():
        counts = "{done:,} of {total:,} tiles done, {failed:,} failed, {pending:,} pending"
        lines.append(Text(f"  {name}: {counts.format(**stage.counts())}"))
        if map_width:
            lines += [Text("    ") + row for row in _tile_map(stage, map_width - 6)]
    if map_width:
        lines.append(
            Text("    time runs left to right: █ done  ▒ partly  · pending  X failed", "dim")
        )
    lines += map(Text, _details(status, folder))
    return Text("\n").join(lines)


def _details(status: Status, folder: RunFolder) -> Iterator[str]:
    """Yield the lines on progress, jobs, outputs and failures."""
    progress = status.progress
    if "total" in progress:
        left = progress["seconds_left"]
        estimate = "" if left is None else f", about {format_duration(left)} left in all"
        yield f"  Now: {progress['stage']}, {progress['done']:,} of {progress['total']:,}{estimate}"
    if progress.get("dashboard"):
        yield f"  Dashboard: {progress['dashboard']}"
    if progress.get("tunnel"):
        yield f"  From your own computer, first: {progress['tunnel']}"
    kinds: dict[tuple[str, str, str], list[str]] = {}
    for job in status.queue.jobs:
        kinds.setdefault((job.role, job.state, job.reason), []).append(job.id)
    for (role, state, reason), ids in kinds.items():
        why = f" ({reason})" if reason else ""
        yield f"  SLURM {role} jobs, {state.lower()}{why}: {listing(ids)}"
    yield from (f"  {warning}" for warning in status.warnings)
    yield from (f"  {line}" for line in summary_lines(status.counts))
    if status.outputs:
        yield f"  Outputs: {', '.join(status.outputs)}"
    for group in group_by_cause(status.failures):
        yield from _failure_lines(group)
    if status.failures:
        yield f"\nRecords with tracebacks: {folder}/{folder.failures.name}"
    elif progress.get("message"):
        yield f"\n{progress['message']}"
    if status.rerun:
        yield f"To compute what is missing: {status.rerun}"


def _failure_lines(group: list[Failure]) -> Iterator[str]:
    """Yield the lines on one cause of failure, with a few of the tasks that it struck."""
    first = group[0]
    yield f"\n{len(group):,} '{first.stage}' failed: {first.cause}"
    for failure in group[:_EXAMPLES]:
        ranges = [f"{name} {a} to {b}" for name, (a, b) in (failure.ranges or {}).items()]
        where = ", ".join(filter(None, [failure.period, *ranges]))
        yield f"  {failure.task} on {failure.host}" + (f": {where}" if where else "")
    if len(group) > _EXAMPLES:
        yield f"  and {len(group) - _EXAMPLES:,} more"
    if first.remedy:
        yield f"  {first.remedy}"


def _tile_map(stage: StageState, width: int) -> Iterator[Text]:
    """Draw time across and places down. Where there are many, a character stands for several."""
    layers = stage.shape[0]
    places = math.prod(stage.shape[1:])
    across = math.ceil(layers / max(width, 1))
    down = math.ceil(places / _MAP_ROWS)

    def cell(index: tuple[int, ...]) -> tuple[int, int]:
        place = 0
        for number, size in zip(index[1:], stage.shape[1:], strict=True):
            place = place * size + number
        return place // down, index[0] // across

    done = Counter(map(cell, stage.done))
    failed = set(map(cell, stage.failed))
    for row in range(math.ceil(places / down)):
        marks = []
        for column in range(math.ceil(layers / across)):
            full = min(down, places - row * down) * min(across, layers - column * across)
            count = done[row, column]
            if (row, column) in failed:
                marks.append(_FAILED)
            elif count >= full:
                marks.append(_DONE)
            else:
                marks.append(_PARTLY if count else _PENDING)
        yield Text.assemble(*marks)
