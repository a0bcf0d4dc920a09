"""Each kind of request has threads of its own, so that a crowd of one kind cannot delay another."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from anyio import CapacityLimiter, to_thread

from spsearch.bridge.messages import refusal

T = TypeVar("T")


class Lane:
    """Used only from the event loop."""

    def __init__(self, threads: int) -> None:
        self._threads, self._admitted = CapacityLimiter(threads), 0

    async def run(self, work: Callable[[], T]) -> T:
        """Wait for a free thread if there is none."""
        return await to_thread.run_sync(work, limiter=self._threads, abandon_on_cancel=True)

    @contextmanager
    def admitted(self) -> Iterator[None]:
        """Refuse a request for which there would be no thread, since waiting holds a connection open.

        A busy cluster answers with the same status and type, so clients know to try again.
        """
        if self._admitted >= self._threads.total_tokens:
            reason = f"The bridge is passing on {self._admitted:,} such requests already. Try again soon."
            raise refusal(429, "rejected_execution_exception", reason)
        self._admitted += 1
        try:
            yield
        finally:
            self._admitted -= 1
