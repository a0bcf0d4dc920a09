"""Puts back the values that an index of ours had to set aside, unless the cluster might hide them."""

from functools import cached_property

from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.opensearch import aside_of

_WITHHELD = (
    "Values that did not fit the mapping were left out, since the cluster's rules for fields do not reach "
    "them. Give each field one type."
)


class SetAside:
    """For one request."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self.warnings: list[str] = []

    def __call__(self, hit: Json) -> Json:
        if self._is_secured:
            self.warnings = [_WITHHELD]
            return {}
        return aside_of(hit)

    @cached_property
    def _is_secured(self) -> bool:
        paths = (
            "/_plugins/_security/authinfo",
            "/_opendistro/_security/authinfo",
            "/_security/_authenticate",
        )
        return any(self._cluster.request("GET", path, allow=[400, 404, 405, 500]) for path in paths)
