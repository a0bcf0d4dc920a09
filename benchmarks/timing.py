"""The benchmarks' stopwatch."""

import time
from collections.abc import Callable


def seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    began = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - began
