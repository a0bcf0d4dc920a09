"""Waits for what another thread or process does, without a fixed sleep."""

import time


def eventually(condition, seconds=60):
    """Call `condition` until it returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"it did not happen in {seconds} s"
        time.sleep(0.05)
    return value
