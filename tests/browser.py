"""Headless Chromium, for tests of pages. Set CHROMIUM if the browser is not on the PATH."""

import os
import shutil
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.support import unavailable
from tests.waiting import PATIENCE

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Tab(NamedTuple):
    page: object  # Playwright's Page.
    errors: list  # Uncaught exceptions and console errors.
    outside: list  # Addresses beyond this machine that the page asked for. None is fetched.


def find_chromium():
    """The browser's path. Call it first in a test that has much to set up."""
    for name in (os.environ.get("CHROMIUM", ""), *NAMES):
        if path := shutil.which(name):
            return path
    return unavailable("Chromium is not installed")


@contextmanager
def open_page(url, *, width=1400, height=900):
    """Open a `file://` or loopback address, and give its Tab once it has loaded."""
    executable = find_chromium()
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")

    def is_outside(address):
        return urlsplit(address).hostname not in (None, "127.0.0.1", "localhost")

    def block(route):
        tab.outside.append(route.request.url)
        route.abort()

    def note(message):
        if message.type == "error":
            tab.errors.append(message.text)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        try:
            tab = Tab(browser.new_page(viewport={"width": width, "height": height}), [], [])
            tab.page.set_default_timeout(PATIENCE * 1000)
            tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
            tab.page.on("console", note)
            tab.page.route(is_outside, block)
            tab.page.goto(url)
            yield tab
        finally:
            browser.close()
