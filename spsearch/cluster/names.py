"""What a name on a cluster leads to: an index, behind any alias, with its mapping and settings."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.remedies import NO_SERVERLESS
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, StorageError, UsageError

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
    """A concrete index's mapping and settings, and how the name that led to it limits a search."""

    cluster: Cluster
    index: str
    """The concrete index, behind any alias."""
    mapping: Mapping
    options: Json
    """The server's settings under `index`."""
    alias_filter: Json | None
    alias_routing: str | None = field(default=None, kw_only=True)
    """The routing values to which an alias limits searches."""

    @property
    def uuid(self) -> str:
        return str(self.options["uuid"])

    @property
    def shards(self) -> int:
        return int(self.options["number_of_shards"])

    @property
    def max_result_window(self) -> int:
        """The most hits that one search may ask for."""
        return int(self.options.get("max_result_window", 10_000))

    @property
    def routing_params(self) -> Json:
        """The parameters that limit a search of the concrete index as the alias would."""
        return {"routing": self.alias_routing} if self.alias_routing else {}

    @property
    def has_search_pipeline(self) -> bool:
        return bool(self.options.get("search", {}).get("default_pipeline", "_none") != "_none")

    @property
    def no_pipeline(self) -> Json:
        """The parameters that keep a default search pipeline from changing a search or its hits.

        They are sent wherever the server knows them, since an index can be given a pipeline at any time.
        """
        is_known = self.has_search_pipeline or self.made_by_opensearch(2, 9)
        return {"search_pipeline": "_none"} if is_known else {}

    def made_by_opensearch(self, major: int, minor: int = 0) -> bool:
        """Whether that version or a later one made it. Its ids are 2**27 plus the version's digits."""
        created = int(self.options.get("version", {}).get("created", 0))
        return created >= 2**27 + major * 1_000_000 + minor * 10_000


def is_one_name(name: str) -> bool:
    """Whether it is neither a pattern, a list nor a name that the server forbids."""
    return bool(_NAME.fullmatch(name)) and name.isprintable()


def index_name(name: str) -> str:
    if not is_one_name(name):
        raise UsageError(f"{name!r} is not the name of one index. Give one index or alias, such as news.")
    return name


def index_names(name: str) -> str:
    """Accept what a search would: also a pattern, or a list with commas."""
    parts = (part.removeprefix("-").replace("*", "x") for part in name.split(","))
    if name != "_all" and (name.startswith("-") or not all(map(is_one_name, parts))):
        raise UsageError(f"{name!r} names no indices. Give an index, an alias or a pattern, such as news-*.")
    return name


def describe(location: Location) -> Description:
    found = _entries(location, "Check the name, or make it with spsearch index.")
    index, entry = next(iter(found.items()))
    if len(found) > 1 or entry.get("data_stream"):
        raise UsageError(
            f"{location.name!r} stands for several indices or a data stream "
            f"({', '.join(sorted(found)):.200}), and Sp counts terms in one. "
            "Name one index or its alias, or use spsearch mirror."
        )
    return _description(location, index, entry)


def describe_all(location: Location) -> list[Description]:
    """Every index that a search of the name would read, in the order of their names."""
    found = _entries(location, "Check the name.")
    if not all("number_of_shards" in entry["settings"].get("index", {}) for entry in found.values()):
        raise StorageError(f"{location.name} shows no shards, as on a serverless project. {NO_SERVERLESS}")
    streams = {entry["data_stream"] for entry in found.values() if "data_stream" in entry}
    if not all(_is_named(location, stream) for stream in streams):
        # Elasticsearch lists a data stream's aliases under the stream, and not under its indices.
        listed = location.cluster.probe("GET", f"/_alias/{location.name}")
        for entry in found.values():
            if (stream := entry.get("data_stream")) in listed:
                entry["aliases"] = listed[stream].get("aliases", {})
    return [_description(location, index, found[index]) for index in sorted(found)]


def _is_named(location: Location, name: str) -> bool:
    """Whether the location's name, or a part of it if it is a list, matches this name."""
    parts = ["*"] if location.name == "_all" else location.name.replace("[", "[[]").split(",")
    return any(fnmatchcase(name, part) for part in parts)


def _entries(location: Location, remedy: str) -> Json:
    found = location.cluster.request("GET", f"/{location.name}", allow=[404])
    if not found:
        raise NotFoundError(f"There is no index {location.name!r} on {location.cluster.address}. {remedy}")
    if not all(isinstance(entry, dict) and "mappings" in entry for entry in found.values()):
        raise UsageError(f"{location} does not answer as an index. Check the URL.")
    return found


def _description(location: Location, index: str, entry: Json) -> Description:
    """A pattern or a list can reach an index by several names. A search shows what any of them would."""
    names = {index: {}, entry.get("data_stream", index): {}, **entry.get("aliases", {})}
    used = [alias for name, alias in names.items() if _is_named(location, name)] or [{}]
    filters, routings = [each.get("filter") for each in used], [each.get("search_routing") for each in used]
    either = filters[0] if len(filters) == 1 else {"bool": {"should": filters}}
    mappings, options = entry["mappings"], entry["settings"]["index"]
    # Newer Elasticsearch can also turn `_source` off by a mode, in the mapping or in the settings.
    sources = mappings.get("_source", {}), options.get("mapping", {}).get("source", {})
    if any(source.get("mode", "").lower() == "disabled" for source in sources):
        mappings = mappings | {"_source": {"enabled": False}}
    return Description(
        location.cluster,
        index,
        Mapping(index, mappings),
        options,
        either if all(filters) else None,
        alias_routing=",".join(routings) if all(routings) else None,
    )
