"""Cutting a stream into batches, and working on one while the next is made."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def batched(
    items: Iterable[T], most: int, *, size: Callable[[T], int] | None = None, most_size: int = 0
) -> Iterator[list[T]]:
    """Yield lists of at most `most` items, whose `size`s add up to at most `most_size`.

    An item that is too large by itself goes alone.
    """
    batch: list[T] = []
    total = 0
    for item in items:
        own = size(item) if size else 0
        if batch and total + own > most_size:
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += own
        if len(batch) == most:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def overlapped(work: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
    """As `map`, but another thread does the work, in order, with one item waiting behind the one it has."""
    pending: deque[Future[R]] = deque()
    worker = ThreadPoolExecutor(1, "spsearch-batch")
    try:
        for item in items:
            pending.append(worker.submit(work, item))
            if len(pending) > 1:
                yield pending.popleft().result()
        for last in pending:
            yield last.result()
    finally:
        worker.shutdown(cancel_futures=True)
