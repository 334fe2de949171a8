"""When to try again after jobs have failed, and which nodes to keep off."""

import time
from collections import Counter
from dataclasses import dataclass

# How long a run without workers puts up with refusals, failed starts or a silent controller.
PATIENCE_SECONDS = 1800.0
LONGEST_DELAY = 120.0
AVOID_SECONDS = 600.0


@dataclass
class Streak:
    """Failures of one kind in a row. Past the `free` ones, each doubles the wait for a retry."""

    first_delay: float
    free: int = 0
    count: int = 0
    message: str = ""
    began: float = 0.0
    _latest: float = 0.0

    def add(self, message: str) -> None:
        self._latest = time.monotonic()
        self.began = self.began if self.count else self._latest
        self.count = self.count + 1
        self.message = message

    def end(self) -> None:
        self.count = 0
        self.message = ""

    @property
    def spent(self) -> bool:
        return self.count > self.free

    @property
    def is_due(self) -> bool:
        if not self.spent:
            return True
        delay = self.first_delay * 2 ** min(self.count - self.free - 1, 10)
        return time.monotonic() >= self._latest + min(delay, LONGEST_DELAY)

    def outlasts_patience(self, last_worker: float) -> bool:
        return self.spent and time.monotonic() > max(self.began, last_worker) + PATIENCE_SECONDS


class BadNodes:
    """Nodes on which jobs have failed. One that fails again is avoided four times as long."""

    def __init__(self) -> None:
        self._failures: Counter[str] = Counter()
        self._until: dict[str, float] = {}

    def blame(self, node: str) -> None:
        if node not in self.avoided:
            self._until[node] = time.monotonic() + AVOID_SECONDS * 4 ** self._failures[node]
            self._failures[node] += 1

    def pardon(self) -> None:
        self._until.clear()

    @property
    def avoided(self) -> frozenset[str]:
        return frozenset(node for node, end in self._until.items() if time.monotonic() < end)
