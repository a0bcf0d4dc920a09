"""The Prometheus metrics. Every label comes from a fixed set or from the operator, and never from a caller.

With several workers, `PROMETHEUS_MULTIPROC_DIR` must be set before this module is imported. Each worker
then counts in a file there, and whichever is asked adds up the files, those of dead workers included.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from spsearch.bridge.fallback import Reason
from spsearch.bridge.messages import Answer

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"  # Every release of Prometheus reads it.
_OF_THIS_PROCESS = CollectorRegistry()

SEARCHES = Counter(
    "spsearch_searches",
    "Answered searches with a more_like_this clause.",
    ["plan"],
    registry=_OF_THIS_PROCESS,
)
FALLBACKS = Counter(
    "spsearch_fallbacks", "Searches that the bridge could not rank.", ["reason"], registry=_OF_THIS_PROCESS
)
LATENCY = Histogram(
    "spsearch_request_duration_seconds",
    "From a request's arrival to the end of its answer.",
    ["plan", "status"],
    registry=_OF_THIS_PROCESS,
    buckets=(0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)


def start_at_zero() -> None:
    """Prometheus sees an increase only in a series that it knew before, so alerts would miss the first."""
    for reason in Reason:
        FALLBACKS.labels(reason)


def observe(plan: str | None, status: int, seconds: float) -> None:
    """`plan` is the header's value, which lists several for an _msearch."""
    LATENCY.labels("none" if not plan else "several" if "," in plan else plan, f"{status // 100}xx").observe(
        seconds
    )


def answer(gauges: Iterable[GaugeMetricFamily]) -> Answer:
    registry = CollectorRegistry()
    registry.register(_Given(gauges))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(_OF_THIS_PROCESS)
    return Answer(200, [("content-type", _TEXT_FORMAT)], generate_latest(registry))


@dataclass(eq=False)
class _Given(Collector):
    gauges: Iterable[GaugeMetricFamily]

    def collect(self) -> Iterable[GaugeMetricFamily]:
        return self.gauges
