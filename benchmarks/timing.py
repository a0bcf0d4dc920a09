"""The benchmarks' stopwatch, and the weights with which they time `learned`."""

import time
from collections.abc import Callable

from spsearch.measure.learned.signals import TERM_SIGNALS
from spsearch.model.learned import Learned

EVERY_SIGNAL = Learned({signal.name: 1.0 for signal in TERM_SIGNALS})
"""All the signals that a corpus of plain texts has. Their weights do not affect the time."""


def seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    began = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - began
