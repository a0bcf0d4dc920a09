"""An application's indices, and mirrors that reach them through a proxy which refuses every write."""

import re
from collections import Counter
from urllib.parse import urlsplit

import spsearch
from tests.support.oracle import Oracle, assert_hits
from tests.support.proxy import Drop, Reply
from tests.support.served import Served

BODY = {"body": {"type": "text", "analyzer": "whitespace"}}
# Every request that a mirror may send. None of them changes anything, and none is a refresh.
_READS = re.compile(
    r"GET /[^/]+(/_stats/docs,refresh)?|POST /[^/]+/(_search|_mtermvectors)|POST /_msearch|GET /_alias/[^/]+",
)


def only_reads(request, forward):
    url = urlsplit(request.path)
    assert _READS.fullmatch(f"{request.method} {url.path}"), f"{request.method} {request.path} is no read"
    assert "refresh=" not in url.query
    return forward()


def unavailable(request, forward):
    return Reply(500, {"error": {"type": "exception", "reason": "down"}, "status": 500})


def cut(request, forward):
    raise Drop


class Site(Served):
    """`name` is free for an index or an alias, and so is every name that starts with it."""

    def __init__(self, target, proxy, folder):
        super().__init__(target)
        self.proxy, self.folder, self.opened = proxy, folder, []
        self.search_options = ""

    def make(self, suffix="", texts=None, fields=BODY, mappings=None, aliases=None, **settings):
        name = self.name + suffix
        body = {
            "mappings": {"properties": fields, **(mappings or {})},
            "settings": {"number_of_replicas": 0, **settings},
            "aliases": aliases or {},
        }
        self.rest("PUT", name, body)
        if texts:
            self.write(texts, suffix)
        return name

    def write(self, texts, suffix=""):
        documents = {id: text if isinstance(text, dict) else {"body": text} for id, text in texts.items()}
        self.rest.load(self.name + suffix, documents)

    def delete(self, ids, suffix=""):
        lines = [{"delete": {"_id": id}} for id in ids]
        self.rest("POST", f"{self.name}{suffix}/_bulk?refresh=true", lines)

    def delete_by_query(self, query):
        """The local Elasticsearch has no such route, so there it is done as the server would do it."""
        if "error" in self.rest("POST", f"{self.name}/_delete_by_query?conflicts=proceed", query, ok=[400]):
            hits = self.rest("POST", f"{self.name}/_search", query | {"size": 10_000})["hits"]["hits"]
            for hit in hits:
                routing = hit.get("_routing", hit["_id"])
                self.rest("DELETE", f"{hit['_index']}/_doc/{hit['_id']}?routing={routing}", ok=[404])

    def point(self, *suffixes, **options):
        """Make the name an alias of just these indices, in one step."""
        held = self.rest("GET", f"_alias/{self.name}", ok=[404])
        former = [] if "error" in held else [{"remove": {"index": i, "alias": self.name}} for i in held]
        new = [{"add": {"index": self.name + s, "alias": self.name, **options}} for s in suffixes]
        self.rest("POST", "_aliases", {"actions": former + new})

    def mirror(self, fields="body", name=None, folder=None, **options):
        url = f"{self.proxy.url}/{name or self.name}"
        self.opened.append(spsearch.mirror(url, folder or self.folder, fields, **options))
        return self.opened[-1]

    def open(self):
        self.opened.append(spsearch.open(self.folder))
        return self.opened[-1]

    def hits(self, name=None):
        path = f"{name or self.name}/_search{self.search_options}"
        return self.rest("POST", path, {"size": 10_000})["hits"]["hits"]

    def texts(self, name=None):
        """What the cluster shows now, under the ids that a mirror should give."""
        hits = self.hits(name)
        holders = Counter(hit["_id"] for hit in hits)
        return {
            hit["_id"] + (f"@@{hit['_index']}" if holders[hit["_id"]] > 1 else ""): hit["_source"]["body"]
            for hit in hits
        }

    def close(self):
        for index in self.opened:
            index.close()
        # Some servers refuse to delete by a pattern.
        for index, found in self.rest("GET", f"{self.name}*?expand_wildcards=all").items():
            if "data_stream" not in found:
                self.rest("DELETE", index)

    def searches(self):
        return [request for request in self.proxy.requests if "/_search" in request.path]


def vectors(index):
    return {record.id: dict(record.vector) for record in index.engine.scan()}


def assert_holds(index, texts):
    """It has just these texts' terms, and ranks as exhaustive search over them does."""
    oracle = Oracle(texts)
    assert vectors(index) == oracle.vectors
    assert len(index) == len(texts)
    for id in sorted(texts)[:: max(1, len(texts) // 3)]:
        assert_hits(index.like(id=id, measure="sp"), oracle.like([id]))


def shrink(rest, source, target):
    """Replace an index by one with a single shard, in which documents then share sequence numbers."""
    rest("PUT", f"{source}/_settings", {"blocks.write": True})
    settings = {"index.number_of_replicas": 0, "index.number_of_shards": 1, "index.blocks.write": None}
    rest("POST", f"{source}/_shrink/{target}?wait_for_active_shards=1", {"settings": settings})
    rest("GET", f"_cluster/health/{target}?wait_for_status=green")
    rest("DELETE", source)
