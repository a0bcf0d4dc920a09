"""The bridge's own routes: health, readiness and metrics. Anyone who can reach the bridge may ask them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily

from spsearch.bridge.http import metrics
from spsearch.bridge.messages import JSON, Answer
from spsearch.bridge.ranking.service import SearchService
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.wire import dumps

if TYPE_CHECKING:  # A bridge without mirrors does not load the embedded engine.
    from spsearch.bridge.mirrors.pool import Pool

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"  # Every release of Prometheus reads it.


@dataclass(frozen=True, slots=True)
class Monitoring:
    upstream: Upstream
    service: SearchService
    pool: "Pool | None"

    def health(self) -> Answer:
        up = self.upstream.is_up()
        reply = {"bridge": "up", "cluster": "up" if up else "down", **self.service.health(recheck=up)}
        return Answer(200 if up else 503, [("content-type", JSON)], dumps(reply))

    def ready(self) -> Answer:
        """A mirror's own reason can name a hidden field or the cluster's address, so only the log has it."""
        reasons = [] if self.upstream.is_up() else ["The cluster does not answer."]
        if self.pool and (unready := self.pool.unready()):
            states = {each.index: each.state for each in self.pool.status()}
            reasons += [f"The mirror of {name} cannot rank: its state is {states[name]}." for name in unready]
            reasons.append("The bridge's log says more.")
        reply = {"ready": False, "reason": " ".join(reasons)} if reasons else {"ready": True}
        return Answer(503 if reasons else 200, [("content-type", JSON)], dumps(reply))

    def metrics(self) -> Answer:
        return Answer(200, [("content-type", _PROMETHEUS_TEXT)], metrics.as_text() + generate_latest(self))

    def collect(self) -> Iterator[GaugeMetricFamily]:
        return _gauges(self.pool) if self.pool else iter(())


def _gauges(pool: "Pool") -> Iterator[GaugeMetricFamily]:
    """All workers see the same mirrors, so these are not added up.

    The mirrors of one index are told apart by a number, since callers choose their fields.
    """
    from spsearch.bridge.mirrors.worker import State

    def gauge(name: str, help: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"spsearch_mirror_{name}", help, labels=["index", "mirror", *labels])

    state = gauge("state", "1 for the state that the mirror is in, and 0 for the others.", "state")
    lag = gauge("lag_seconds", "How long ago the mirror last had all of the cluster's changes.")
    documents, size = gauge("documents", "Documents in the mirror."), gauge("size_bytes", "Its size on disk.")
    numbers = Counter[str]()
    for mirror in sorted(pool.status(), key=lambda each: each.fields):
        numbers[mirror.index] += 1
        labels = [mirror.index, str(numbers[mirror.index])]
        for each in get_args(State):
            state.add_metric([*labels, each], mirror.state == each)
        if mirror.lag is not None:
            lag.add_metric(labels, mirror.lag)
        documents.add_metric(labels, mirror.documents)
        size.add_metric(labels, mirror.bytes)
    yield from (state, lag, documents, size)
