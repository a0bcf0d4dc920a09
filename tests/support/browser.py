"""A real browser, and `spsearch browse` as a process: a pytest plugin, also for benchmarks and pictures."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this test needs chromium on PATH")
    with chromium() as launched:
        yield launched


@contextmanager
def browsing(target, *flags, cwd=None):
    """Yield the process, with the page's address as its `url`."""
    command = [sys.executable, "-m", "spsearch", "browse", *map(str, (target, "--port", 0, *flags))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=cwd) as process:
        try:
            process.url = process.stdout.readline().strip()
            assert process.url.startswith("http://127.0.0.1:"), "spsearch browse did not start"
            yield process
        finally:
            process.kill()
