"""Searches through a bridge with a mirror, against the same searches sent straight to the cluster.

python -m benchmarks.mirrored
python -m benchmarks.mirrored --corpus bbc
python -m benchmarks.mirrored --corpus arxiv --url http://localhost:9200 --scale 10 --mirrors DIR

With --url and --mirrors the index and its mirror stay, and the next run uses them again. Exits 1 if a target
is missed, or if hits or a total are wrong.
"""

import argparse
import math
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import orjson
import psutil
import urllib3

import spsearch
from benchmarks.corpora import load
from benchmarks.mirror import FIELDS, HELD_OUT, bulk, loaded
from spsearch.cluster.connect import connect
from spsearch.model.search import Search
from spsearch.node import Node

K = 10
BLOCK = 10  # Searches in a row on one side. The cluster's own time is read between blocks.
MAX_CLAUSES = 32
LABEL = "math.NA"  # About 1% of arxiv. Few examples have any of its documents among their best.


class Example(NamedTuple):
    number: int
    text: str
    id: str
    label: str
    """Of the document with this id."""
    others: list[str]
    """More ids, for a search with many clauses."""


def like(example: object, **more: object) -> dict:
    return {"more_like_this": {"fields": ["text"], "like": example, **more}}


def among(example: Example, field: str, value: object) -> dict:
    return {"query": {"bool": {"must": like(example.text), "filter": {"term": {field: value}}}}}


def boosted(example: Example) -> dict:
    query = {"bool": {"should": [like({"_id": example.id}), like(example.text)]}}
    votes = {"field_value_factor": {"field": "lot", "modifier": "log2p"}}
    decay = {"gauss": {"lot": {"origin": 99, "scale": 100}}}
    return {"query": {"function_score": {"query": query, "functions": [votes, decay]}}}


def rescored(example: Example) -> dict:
    votes = {"function_score": {"field_value_factor": {"field": "lot", "modifier": "log2p"}}}
    rescore = {"window_size": 8192, "query": {"rescore_query": votes, "score_mode": "multiply"}}
    return {"query": like({"_id": example.id}), "rescore": rescore}


def faceted(example: Example) -> dict:
    return {"query": like(example.text), "aggs": {"a": {"terms": {"field": "label"}}}}


def side_by_side(example: Example, clauses: int, decay: float = 1) -> dict:
    should = [like({"_id": id}, boost=decay**n) for n, id in enumerate(example.others[:clauses])]
    return {"query": {"bool": {"should": should}}}


class Shape(NamedTuple):
    body: Callable[[Example], dict]
    most: float = math.inf
    """The target, as a multiple of the built-in query's time."""
    most_of_cluster: float = math.inf
    match: str = "terms"
    """The bridge's --match."""


SHAPES = {
    "arxiv": {
        "by id": Shape(lambda e: {"query": like({"_id": e.id})}, 0.5, 0.4),
        "by text": Shape(lambda e: {"query": like(e.text)}, 0.5, 0.4),
        "1% filter": Shape(lambda e: among(e, "lot", 99), 1.5),
        "1% filter, of one topic": Shape(lambda e: among(e, "label", LABEL), 1.5),
        "1% filter, never seen": Shape(lambda e: among(e, "lot", e.number % 99), 1.5),
        "exact total": Shape(lambda e: {"query": like({"_id": e.id}), "track_total_hits": True}),
        "aggregation": Shape(faceted),
        "two clauses, boosted": Shape(boosted),
        "rescore of 8,192": Shape(rescored),
        "sorted by a field": Shape(lambda e: {"query": like({"_id": e.id}), "sort": {"lot": "desc"}}),
        "builtin: by id": Shape(lambda e: {"query": like({"_id": e.id})}, 2, match="builtin"),
        "builtin: by text": Shape(lambda e: {"query": like(e.text)}, 2, match="builtin"),
        "builtin: aggregation": Shape(faceted, 2, match="builtin"),
    },
    "bbc": {
        "1 clause": Shape(lambda e: {"query": like({"_id": e.id})}, 1 / 0.6),
        **{f"{n} clauses": Shape(partial(side_by_side, clauses=n), 3) for n in (2, 8, MAX_CLAUSES)},
        "8 clauses, unequal boosts": Shape(partial(side_by_side, clauses=8, decay=0.9), 3),
        "32 clauses, unequal boosts": Shape(partial(side_by_side, clauses=MAX_CLAUSES, decay=0.9), 3),
    },
}
CHECKED = ("by id", "by text", "1% filter", "1% filter, of one topic", "1% filter, never seen")


class Side:
    def __init__(self, url: str, name: str) -> None:
        self._pool, self._name = urllib3.connection_from_url(url, timeout=120), name

    def send(self, method: str, route: str, body: dict | None = None) -> urllib3.BaseHTTPResponse:
        data, headers = body and orjson.dumps(body), {"content-type": "application/json"}
        response = self._pool.urlopen(method, f"/{self._name}/{route}", data, headers)
        assert response.status == 200, response.data
        return response

    def search(self, body: dict) -> tuple[dict, str | None]:
        """Return the reply's `hits` object, and the bridge's plan."""
        response = self.send("POST", "_search", {"size": K, **body})
        return orjson.loads(response.data)["hits"], response.headers.get("spsearch-plan")

    def searching(self) -> int:
        """Return the milliseconds that the index's shards have spent on queries and fetches."""
        spent = self.send("GET", "_stats/search").json()["_all"]["total"]["search"]
        return spent["query_time_in_millis"] + spent["fetch_time_in_millis"]


@contextmanager
def serve(url: str, name: str, folder: Path, match: str) -> Iterator[tuple[Side, psutil.Process]]:
    command = [
        sys.executable,
        "-m",
        "spsearch",
        "serve",
        url,
        "--port",
        "0",
        "--mirror",
        name,
        "--data",
        folder,
    ]
    command += ["--match", match] * (match == "builtin")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            bridge, end = Side(process.stdout.readline().strip(), name), time.monotonic() + 7200
            while bridge.search({"query": like("graph")})[1] != "mirror":
                assert time.monotonic() < end, "the mirror was not built"
                time.sleep(1)
            yield bridge, psutil.Process(process.pid)
        finally:
            process.terminate()


def loaded_bbc(url: str, data: Path | None) -> tuple[str, list[dict]]:
    """Return the name of a plain index of all of bbc, and some of its documents to serve as texts."""
    documents, cluster, name = load("bbc", data), connect(url), "benchmark-bbc-plain"
    if cluster.request("GET", f"/{name}/_count", allow=[404]).get("count") != len(documents):
        cluster.request("DELETE", f"/{name}", allow=[404])
        cluster.request(
            "PUT", f"/{name}", {"mappings": {"properties": FIELDS}, "settings": {"number_of_replicas": 0}}
        )
        pairs = (({"index": {"_id": d["id"]}}, {"text": d["text"], "label": d["label"]}) for d in documents)
        bulk(cluster, name, (line for pair in pairs for line in pair), refresh="true")
    return name, documents[-HELD_OUT:]


def examples(direct: Side, texts: list[str], seed: int) -> list[Example]:
    query = {"function_score": {"random_score": {"seed": seed, "field": "_seq_no"}}}
    hits = direct.search({"query": query, "size": 1000, "_source": ["label"]})[0]["hits"]
    ids, rng = [hit["_id"] for hit in hits], random.Random(seed)
    return [
        Example(number, text, hit["_id"], hit["_source"]["label"], rng.sample(ids, MAX_CLAUSES))
        for number, (text, hit) in enumerate(zip(texts, hits, strict=False))
    ]


def measure(name: str, shape: Shape, direct: Side, bridge: Side, asked: list[Example]) -> bool:
    order, totals = random.Random(0), defaultdict(list)
    times, searching, on_topic = defaultdict(list), defaultdict(int), defaultdict(list)
    for start in range(0, len(asked), BLOCK):
        for side in order.sample([direct, bridge], 2):
            before = direct.searching()
            for example in asked[start : start + BLOCK]:
                body, began = shape.body(example), time.perf_counter()
                hits, plan = side.search(body)
                times[side].append((time.perf_counter() - began) * 1e3)
                assert plan == ("mirror" if side is bridge else None)
                on_topic[side] += [hit["_source"]["label"] == example.label for hit in hits["hits"]]
                totals[side].append(hits["total"])
            searching[side] += direct.searching() - before
    theirs, ours = statistics.median(times[direct]), statistics.median(times[bridge])
    tails = [statistics.quantiles(times[side], n=20, method="inclusive")[-1] for side in (direct, bridge)]
    of_cluster = searching[bridge] / searching[direct]
    met = ours / theirs <= shape.most and of_cluster <= shape.most_of_cluster
    row = f"{name:<28}{theirs:>9.1f}{ours:>8.1f}{ours / theirs:>7.2f}"
    row += f"{tails[1] / tails[0]:>7.2f}{of_cluster:>9.2f}"
    if "sort" in shape.body(asked[0]):
        shares = [statistics.mean(on_topic[side]) for side in (direct, bridge)]
        row += f"  on topic: {shares[1]:.0%}, built-in {shares[0]:.0%}"
        met = shares[1] >= shares[0]
    if shape.match == "builtin" and totals[bridge] != totals[direct]:
        row, met = row + "  other totals than the server's", False
    print(row + ("" if met else "  MISSED"), flush=True)
    return met


def exact(direct: Side, bridge: Side, mirror: spsearch.Index, asked: list[Example]) -> bool:
    """Compare with every document's score, which is what the engine works out for several examples."""
    right = checked = 0
    for example in asked:
        (vector,) = mirror.engine.analyze([example.text])
        stored = mirror.engine.get([example.id])[example.id].vector
        for name in CHECKED:
            query, only = SHAPES["arxiv"][name].body(example)["query"], None
            if "bool" in query:
                passing = {"query": {"bool": {"filter": query["bool"]["filter"]}}, "sort": "_seq_no"}
                pages = mirror.engine.location.cluster.pages(
                    mirror.engine.source.name, passing | {"_source": False}
                )
                only = [hit["_id"] for page in pages for hit in page]
            used, left_out = (stored, {example.id}) if name == "by id" else (vector, set())
            (best,) = mirror.engine.search([Search([used] * 2, K, exclude=frozenset(left_out), only=only)])
            hits, _ = bridge.search({"query": query})
            sharing = {
                "filter": [
                    {"terms": {"text": list(used)}},
                    query.get("bool", {}).get("filter", {"match_all": {}}),
                ]
            }
            counted, _ = direct.search(
                {"query": {"bool": sharing | {"must_not": {"ids": {"values": [*left_out]}}}}}
            )
            checked += 1
            right += (
                hits["total"] == counted["total"]
                and len(hits["hits"]) == K
                and all(
                    math.isclose(hit["_score"], match.score, rel_tol=1e-6)
                    for hit, match in zip(hits["hits"], best.matches, strict=True)
                )
            )
    print(f"{right} of {checked} answers have the scores of an exhaustive search, and the true total")
    return right == checked


def run(corpus: str, url: str, folder: Path, arguments: argparse.Namespace) -> bool:
    name, held_out = (
        loaded(url, arguments.scale, arguments.data) if corpus == "arxiv" else loaded_bbc(url, arguments.data)
    )
    direct, texts, passed = Side(url, name), [document["text"] for document in held_out], []
    asked, warm_up = (
        examples(direct, texts[: min(arguments.queries, 99)], 1),
        examples(direct, texts[-arguments.warm_up :], 2),
    )
    chosen = {key: shape for key, shape in SHAPES[corpus].items() if key in (arguments.shape or [key])}
    print(f"{corpus + ', median ms':<28}{'built-in':>9}{'bridge':>8}{'ratio':>7}{'at p95':>7}{'cluster':>9}")
    for match in dict.fromkeys(shape.match for shape in chosen.values()):
        shapes = {key: shape for key, shape in chosen.items() if shape.match == match}
        with serve(url, name, folder, match) as (bridge, process):
            if not asked:
                return True
            repeated = [shape for key, shape in shapes.items() if "never" not in key] or [
                SHAPES["arxiv"]["by id"]
            ]
            for example in warm_up:
                for side in (direct, bridge):
                    side.search(repeated[example.number % len(repeated)].body(example))
            passed += [measure(key, shape, direct, bridge, asked) for key, shape in shapes.items()]
            print(f"the bridge's memory: {process.memory_info().rss / 1e6:,.0f} MB")
            if corpus == "arxiv" and match == "terms" and arguments.checks:
                (own,) = folder.glob(f"{name.replace('.', '-')}-{'?' * 16}")
                with spsearch.open(own) as mirror:
                    passed.append(exact(direct, bridge, mirror, asked[: arguments.checks]))
    return all(passed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="a cluster; one is started unless given")
    parser.add_argument("--data", type=Path, help="the folder of the corpora")
    parser.add_argument("--mirrors", type=Path, help="the bridge's --data; a temporary folder unless given")
    parser.add_argument("--corpus", action="append", choices=SHAPES, help="both unless given")
    parser.add_argument("--scale", type=float, default=1, help="of arxiv")
    parser.add_argument("--warm-up", type=int, default=150, help="searches on each side, for Java's compiler")
    parser.add_argument("--queries", type=int, default=50, help="for each shape, up to 99; 0 only builds")
    parser.add_argument(
        "--shape",
        action="append",
        choices=[key for each in SHAPES.values() for key in each],
        help="all unless given",
    )
    parser.add_argument("--checks", type=int, default=10, help="examples whose answers are checked")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        url = arguments.url or stack.enter_context(Node(heap="2g")).url
        folder = arguments.mirrors or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        passed = [run(corpus, url, folder, arguments) for corpus in arguments.corpus or SHAPES]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
