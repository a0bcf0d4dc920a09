"""The Prometheus metrics, and the bridge's own routes, which anyone who can reach the bridge may ask.

Every label comes from a fixed set or from the operator, and never from a caller. With several workers,
`PROMETHEUS_MULTIPROC_DIR` must be set before this module is imported. Each worker then counts in a file
there, and whichever is asked adds up the files, those of dead workers included.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from spsearch.bridge.fallback import Reason
from spsearch.bridge.messages import JSON, Response
from spsearch.bridge.ranking.service import SearchService
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.wire import dumps

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"  # Every release of Prometheus reads it.
_REGISTRY = CollectorRegistry()

SEARCHES = Counter(
    "spsearch_searches", "Searches with a more_like_this clause.", ["plan"], registry=_REGISTRY
)
FALLBACKS = Counter(
    "spsearch_fallbacks", "Searches that could not be ranked.", ["reason"], registry=_REGISTRY
)
_LATENCY = Histogram(
    "spsearch_request_duration_seconds",
    "From a request's arrival to the end of its answer.",
    ["plan", "status"],
    registry=_REGISTRY,
    buckets=(0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)
# Prometheus sees an increase only in a series that it knew before, so alerts would miss the first fallback.
for _reason in Reason:
    FALLBACKS.labels(_reason)


def observe(plans: str, status: int, seconds: float) -> None:
    """`plans` is the header's value, which can list several for an _msearch."""
    _LATENCY.labels("several" if "," in plans else plans, f"{status // 100}xx").observe(seconds)


@dataclass(frozen=True, slots=True)
class Routes:
    upstream: Upstream
    service: SearchService

    def health(self) -> Response:
        up = self.upstream.is_up()
        reply = {"bridge": "up", "cluster": "up" if up else "down", **self.service.health(recheck=up)}
        return Response(200 if up else 503, [("content-type", JSON)], dumps(reply))

    def ready(self) -> Response:
        """A mirror's own reason can name a hidden field or the cluster's address, so only the log has it."""
        reasons = [] if self.upstream.is_up() else ["The cluster does not answer."]
        pool = self.service.pool
        if pool and (unready := pool.unready()):
            states = {each.index: each.state for each in pool.status()}
            reasons += [f"The mirror of {name} cannot rank: its state is {states[name]}." for name in unready]
            reasons.append("The bridge's log says more.")
        reply = {"ready": False, "reason": " ".join(reasons)} if reasons else {"ready": True}
        return Response(503 if reasons else 200, [("content-type", JSON)], dumps(reply))

    def metrics(self) -> Response:
        is_shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
        counts = MultiProcessCollector(None) if is_shared else _REGISTRY  # type: ignore[no-untyped-call]
        text = generate_latest(counts) + generate_latest(self)
        return Response(200, [("content-type", _PROMETHEUS_TEXT)], text)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the mirrors' gauges. All workers see the same mirrors, so these are not added up."""
        if not self.service.pool:
            return
        from spsearch.bridge.mirrors.worker import State  # Only a bridge with mirrors loads them.

        state = _gauge("state", "1 for the state that the mirror is in, and 0 for the others.", "state")
        lag = _gauge("lag_seconds", "How long ago the mirror last had all of the cluster's changes.")
        documents = _gauge("documents", "Documents in the mirror.")
        size = _gauge("size_bytes", "Its size on disk.")
        numbers: dict[str, int] = {}  # They tell an index's mirrors apart, since callers choose the fields.
        for mirror in sorted(self.service.pool.status(), key=lambda each: each.fields):
            numbers[mirror.index] = numbers.get(mirror.index, 0) + 1
            labels = [mirror.index, str(numbers[mirror.index])]
            for each in get_args(State):
                state.add_metric([*labels, each], mirror.state == each)
            if mirror.lag is not None:
                lag.add_metric(labels, mirror.lag)
            documents.add_metric(labels, mirror.documents)
            size.add_metric(labels, mirror.bytes)
        yield from (state, lag, documents, size)


def _gauge(name: str, help: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"spsearch_mirror_{name}", help, labels=["index", "mirror", *labels])
