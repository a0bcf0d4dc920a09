"""Runs kernels on several threads, each with its own scratch arrays."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from spsearch.errors import UsageError
from spsearch.model.arrays import Array

T = TypeVar("T")
R = TypeVar("R")

_per_thread = threading.local()


def thread_count() -> int:
    """Return `SPSEARCH_THREADS`, or else the cores that this process may use."""
    if given := os.environ.get("SPSEARCH_THREADS"):
        if not given.isdecimal() or not int(given):
            raise UsageError(f"SPSEARCH_THREADS is {given!r}. Give a whole number of 1 or more.")
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def scratch(name: str, size: int, kind: Any) -> Array:
    """Return this thread's array of that name, which is all zeros and must be left so.

    A new one for each query would cost a page fault for every 4 KiB that it touches.
    """
    arrays: dict[str, Array] = vars(_per_thread)
    if name not in arrays or len(arrays[name]) < size:
        arrays[name] = np.zeros(size, kind)
    return arrays[name]


def parallel_map(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Yield the results in order, each as soon as it is ready.

    The threads last for one call. Unlike numba's own pool, that is safe across forks and among threads.
    """
    if len(items) < 2 or thread_count() == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(thread_count(), "spsearch") as pool:
        yield from pool.map(work, items)
