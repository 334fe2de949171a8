"""Helpers that tests of several layers share."""

import os

import pytest


def unavailable(reason):
    """Skip a test that needs something this machine lacks. In CI every test must run."""
    if os.environ.get("CI"):
        pytest.fail(f"CI must run every test, but {reason}")
    pytest.skip(reason)
