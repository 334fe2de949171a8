"""Waiting for a condition, with a limit that only a real hang reaches."""

import time

import psutil
import pytest

PATIENCE = 180


def wait_until(condition, what, *, meanwhile=lambda: None, pause=0.05):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Waited {PATIENCE} s in vain for {what}")
        meanwhile()
        time.sleep(pause)
    return value


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
