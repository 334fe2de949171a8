"""Helpers that tests of several layers share."""

import os

import pytest

from hepta_dask.errors import InputError


def unavailable(reason):
    """Skip a test that needs something this machine lacks. CI installs it, and must not skip."""
    if os.environ.get("CI"):
        pytest.fail(f"CI must run every test, but {reason}")
    pytest.skip(reason)


def refused(advice, error=InputError):
    """The refusal must give this advice, which the lines after it follow."""
    return pytest.raises(error, check=lambda it: advice in str(it))


def offered(refusal):
    """The names that a refusal lists at its end."""
    return str(refusal.value).rpartition(": ")[2].rstrip(".").split(", ")
