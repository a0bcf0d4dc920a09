"""What a name on a cluster leads to: an index, behind any alias, with its mapping and settings."""

import re
from dataclasses import dataclass

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, UsageError

_NAME = re.compile(r'[^\s\\/*?"<>|,#:%_+.-][^\s\\/*?"<>|,#:%]*|\.[\w.-]*\w', re.UNICODE)


@dataclass(frozen=True, slots=True)
class Location:
    """An index or an alias on a cluster, by the name that the user gave."""

    cluster: Cluster
    name: str

    def __str__(self) -> str:
        return f"{self.cluster.address}/{self.name}"


@dataclass(frozen=True, slots=True)
class Description:
    """Any index, whether or not spsearch knows it."""

    cluster: Cluster
    index: str
    """The concrete index, behind any alias."""
    mapping: Mapping
    options: Json
    """The server's settings under `index`."""
    alias_filter: Json | None

    @property
    def shards(self) -> int:
        return int(self.options["number_of_shards"])

    @property
    def is_opensearch_3(self) -> bool:
        """Whether OpenSearch 3 or later made it. Its versions are numbered from 2**27, a million a major."""
        return int(self.options.get("version", {}).get("created", 0)) >= 2**27 + 3_000_000


def is_one_name(name: str) -> bool:
    """Whether it is neither a pattern, a list nor a name that the server forbids."""
    return bool(_NAME.fullmatch(name)) and name.isprintable()


def index_name(name: str) -> str:
    if not is_one_name(name):
        raise UsageError(f"{name!r} is not the name of one index. Give one index or alias, such as news.")
    return name


def describe(location: Location) -> Description:
    found = location.cluster.request("GET", f"/{location.name}", allow=[404])
    if not found:
        raise NotFoundError(
            f"There is no index {location.name!r} on {location.cluster.address}. "
            "Check the name, or make it with spsearch index."
        )
    if not all(isinstance(entry, dict) and "mappings" in entry for entry in found.values()):
        raise UsageError(f"{location} does not answer as an index. Check the URL.")
    index, entry = next(iter(found.items()))
    if len(found) > 1 or entry.get("data_stream"):
        raise UsageError(
            f"{location.name!r} stands for several indices or a data stream "
            f"({', '.join(sorted(found)):.200}), and Sp counts terms in one. Name one index, or its alias."
        )
    alias_filter = entry["aliases"].get(location.name, {}).get("filter")
    mapping = Mapping(index, entry["mappings"])
    return Description(location.cluster, index, mapping, entry["settings"]["index"], alias_filter)
