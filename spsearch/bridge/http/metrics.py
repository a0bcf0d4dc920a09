"""The Prometheus metrics. Every label comes from a fixed set or from the operator, and never from a caller.

With several workers, `PROMETHEUS_MULTIPROC_DIR` must be set before this module is imported. Each worker
then counts in a file there, and whichever is asked adds up the files, those of dead workers included.
"""

import os

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from spsearch.bridge.fallback import Reason

_OWN = CollectorRegistry()

SEARCHES = Counter("spsearch_searches", "Searches with a more_like_this clause.", ["plan"], registry=_OWN)
FALLBACKS = Counter("spsearch_fallbacks", "Searches that could not be ranked.", ["reason"], registry=_OWN)
LATENCY = Histogram(
    "spsearch_request_duration_seconds",
    "From a request's arrival to the end of its answer.",
    ["plan", "status"],
    registry=_OWN,
    buckets=(0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)


def start_at_zero() -> None:
    """Prometheus sees an increase only in a series that it knew before, so alerts would miss the first."""
    for reason in Reason:
        FALLBACKS.labels(reason)


def observe(plans: str | None, status: int, seconds: float) -> None:
    """`plans` is the header's value, which can list several for an _msearch."""
    plan = "none" if not plans else "several" if "," in plans else plans
    LATENCY.labels(plan, f"{status // 100}xx").observe(seconds)


def as_text() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        return generate_latest(MultiProcessCollector(None))  # type: ignore[no-untyped-call]
    return generate_latest(_OWN)
