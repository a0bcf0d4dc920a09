"""The client's bounded cache of cumulative histograms, valid for one generation of the index."""

import threading
from collections import OrderedDict
from collections.abc import Collection

from spsearch.model.statistics import Histogram
from spsearch.opensearch.storage import encoding, histograms
from spsearch.opensearch.storage.index import ServerIndex

CAPACITY = 100_000  # Terms, at about a kilobyte each.


class Term:
    """What a query needs of one term, worked out once."""

    __slots__ = ("documents", "histogram", "key", "tables", "token")

    def __init__(self, term: str, histogram: Histogram | None) -> None:
        self.token = encoding.token(term)
        self.key = encoding.key(self.token)
        self.histogram = histogram
        self.documents = histogram.documents if histogram else 0
        self.tables: dict[int, list[int]] = {}
        """Weight tables by the example's count, which `script` fills in. They save 0.5 ms a query."""


class HistogramCache:
    def __init__(self) -> None:
        self._terms: OrderedDict[str, Term] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._terms)

    def terms(self, index: ServerIndex, wanted: Collection[str]) -> dict[str, Term]:
        """Fetch the missing terms, and evict the oldest. Tracking their use would cost more than it saves."""
        found = {name: term for name in wanted if (term := self._terms.get(name))}
        if missing := [name for name in wanted if name not in found]:
            stored = histograms.read(index, missing)
            fetched = {name: Term(name, stored.get(name)) for name in missing}
            found |= fetched
            with self._lock:
                self._terms |= fetched
                while len(self._terms) > CAPACITY:
                    self._terms.popitem(last=False)
        return {name: found[name] for name in wanted}  # The order breaks ties, so the cache must not set it.
