"""Telling the user, and `hepta status` in another shell, how a run is going."""

import logging
import time
from contextlib import suppress
from typing import Any

from hepta_dask.files import write_json
from hepta_dask.run.folder import RunFolder

logger = logging.getLogger("hepta_dask")


class Reporter:
    """Reports to the `hepta_dask` logger. The command line has a subclass that draws bars."""

    def say(self, text: str) -> None:
        logger.info(text)

    def warn(self, text: str) -> None:
        logger.warning(text)

    def advance(self, stage: str, done: int, total: int) -> None:
        if done == total:
            logger.info("%s: %d tasks done", stage, total)


class ProgressFile:
    """progress.json, which is rewritten about once a second."""

    def __init__(self, folder: RunFolder) -> None:
        self._path = folder.progress_file
        self._content: dict[str, Any] = {}
        self._written = 0.0
        self._first_result: tuple[float, int] | None = None

    def update(self, **facts: Any) -> None:
        self._content |= facts
        self._written = time.monotonic()
        with suppress(OSError):  # The tasks report a full disk.
            write_json(self._path, self._content)

    def begin(self, stage: str, done: int, total: int) -> None:
        self._first_result = None
        self.update(stage=stage, done=done, total=total, seconds_left=None)

    def advance(self, done: int) -> None:
        """The pace is measured from the first result, so that waiting in the queue is left out."""
        now = time.monotonic()
        if self._first_result is None and done > self._content["done"]:
            self._first_result = now, done
        if now - self._written >= 1.0:
            since, had = self._first_result or (now, done)
            left = self._content["total"] - done
            self.update(
                done=done, seconds_left=left * (now - since) / (done - had) if done > had else None
            )
