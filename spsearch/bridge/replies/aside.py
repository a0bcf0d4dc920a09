"""Puts back the values that an index of ours had to set aside, unless the cluster might hide them."""

from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError
from spsearch.opensearch import aside_of, sees_everything

_WITHHELD = (
    "Values that did not fit the mapping were left out, since the cluster cannot apply its field rules "
    "to them. A user who may write to the index gets them."
)


class SetAside:
    """For one request."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._sees = cluster, dict[str | None, bool]()
        self.warnings: list[str] = []

    def __call__(self, hit: Json) -> Json:
        if (index := hit.get("_index")) not in self._sees:
            self._sees[index] = self._sees_everything(index)
        if self._sees[index]:
            return aside_of(hit)
        self.warnings = [_WITHHELD]
        return {}

    def _sees_everything(self, index: str | None) -> bool:
        """A `filter_path` can leave a hit without its index."""
        try:
            return sees_everything(self._cluster, index) if index else not self._cluster.is_secured()
        except ServerError:
            return False
