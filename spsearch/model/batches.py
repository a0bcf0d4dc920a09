"""Cutting a stream into batches."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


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
