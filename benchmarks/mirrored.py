"""Searches of arxiv through a bridge with a mirror, against the same searches sent straight to the cluster.

python -m benchmarks.mirrored
python -m benchmarks.mirrored --url http://localhost:9200 --scale 10 --mirrors DIR

With --url and --mirrors the index and its mirror stay, and the next run uses them again. Exits 1 if a target
is missed or an answer is not exact.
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
from pathlib import Path
from typing import NamedTuple

import orjson
import psutil
import urllib3

import spsearch
from benchmarks.mirror import loaded
from spsearch.model.search import Search
from spsearch.node import Node

K = 10
BLOCK = 10  # Searches in a row on one side. The cluster's own time is read between blocks.
WARM_UP = 150  # Searches on each side, for Java's compiler.
LABEL = "math.NA"  # About 1% of arxiv. Few examples have any of its documents among their best.


class Example(NamedTuple):
    number: int
    text: str
    id: str
    label: str
    """Of the document with this id."""


def like(example: object) -> dict:
    return {"more_like_this": {"fields": ["text"], "like": example}}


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


class Shape(NamedTuple):
    body: Callable[[Example], dict]
    most: float = math.inf
    """Of the built-in query's time."""
    most_of_cluster: float = math.inf


SHAPES = {
    "by id": Shape(lambda e: {"query": like({"_id": e.id})}, 0.8, 0.4),
    "by text": Shape(lambda e: {"query": like(e.text)}, 0.8, 0.4),
    "1% filter": Shape(lambda e: among(e, "lot", 99), 1.5),
    "1% filter, of one topic": Shape(lambda e: among(e, "label", LABEL), 1.5),
    "1% filter, never seen": Shape(lambda e: among(e, "lot", e.number % 99), 1.5),
    "aggregation": Shape(lambda e: {"query": like(e.text), "aggs": {"a": {"terms": {"field": "label"}}}}),
    "two clauses, boosted": Shape(boosted),
    "rescore of 8,192": Shape(rescored),
    "sorted by a field": Shape(lambda e: {"query": like({"_id": e.id}), "sort": {"lot": "desc"}}),
}


class Side:
    def __init__(self, url: str, name: str) -> None:
        self._pool, self._name = urllib3.connection_from_url(url, timeout=120), name

    def send(self, method: str, route: str, body: dict | None = None) -> urllib3.BaseHTTPResponse:
        data, headers = body and orjson.dumps(body), {"content-type": "application/json"}
        response = self._pool.urlopen(method, f"/{self._name}/{route}", data, headers)
        assert response.status == 200, response.data
        return response

    def search(self, body: dict) -> tuple[list[dict], str | None]:
        response = self.send("POST", "_search", {"size": K, **body})
        return orjson.loads(response.data)["hits"]["hits"], response.headers.get("spsearch-plan")

    def searching(self) -> int:
        """Return the milliseconds that the index's shards have spent on queries and fetches."""
        spent = self.send("GET", "_stats/search").json()["_all"]["total"]["search"]
        return spent["query_time_in_millis"] + spent["fetch_time_in_millis"]


@contextmanager
def serve(url: str, name: str, folder: Path) -> Iterator[tuple[Side, psutil.Process]]:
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
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            bridge, end = Side(process.stdout.readline().strip(), name), time.monotonic() + 7200
            while bridge.search({"query": like("graph")})[1] != "mirror":
                assert time.monotonic() < end, "the mirror was not built"
                time.sleep(1)
            yield bridge, psutil.Process(process.pid)
        finally:
            process.terminate()


def examples(direct: Side, texts: list[str], seed: int) -> list[Example]:
    query = {"function_score": {"random_score": {"seed": seed, "field": "_seq_no"}}}
    hits, _ = direct.search({"query": query, "size": len(texts), "_source": ["label"]})
    pairs = enumerate(zip(texts, hits, strict=True))
    return [Example(number, text, hit["_id"], hit["_source"]["label"]) for number, (text, hit) in pairs]


def measure(name: str, direct: Side, bridge: Side, asked: list[Example]) -> bool:
    shape, order = SHAPES[name], random.Random(0)
    times, searching, on_topic = defaultdict(list), defaultdict(int), defaultdict(list)
    for start in range(0, len(asked), BLOCK):
        for side in order.sample([direct, bridge], 2):
            before = direct.searching()
            for example in asked[start : start + BLOCK]:
                body, began = shape.body(example), time.perf_counter()
                hits, plan = side.search(body)
                times[side].append((time.perf_counter() - began) * 1e3)
                assert plan == ("mirror" if side is bridge else None)
                on_topic[side] += [hit["_source"]["label"] == example.label for hit in hits]
            searching[side] += direct.searching() - before
    theirs, ours = statistics.median(times[direct]), statistics.median(times[bridge])
    tails = [statistics.quantiles(times[side], n=20, method="inclusive")[-1] for side in (direct, bridge)]
    of_cluster = searching[bridge] / searching[direct]
    met = ours / theirs <= shape.most and of_cluster <= shape.most_of_cluster
    row = f"{name:<26}{theirs:>9.1f}{ours:>8.1f}{ours / theirs:>7.2f}"
    row += f"{tails[1] / tails[0]:>7.2f}{of_cluster:>9.2f}"
    if "sort" in shape.body(asked[0]):
        shares = [statistics.mean(on_topic[side]) for side in (direct, bridge)]
        row += f"  on topic: {shares[1]:.0%}, built-in {shares[0]:.0%}"
        met = shares[1] >= shares[0]
    print(row + ("" if met else "  MISSED"), flush=True)
    return met


def exact(bridge: Side, mirror: spsearch.Index, asked: list[Example]) -> bool:
    """Compare with every document's score, which is what the engine works out for several examples."""
    right = checked = 0
    for example in asked:
        (vector,) = mirror.engine.analyze([example.text])
        stored = mirror.engine.get([example.id])[example.id].vector
        for name in list(SHAPES)[:5]:
            query, only = SHAPES[name].body(example)["query"], None
            if "bool" in query:
                passing = {"query": {"bool": {"filter": query["bool"]["filter"]}}, "sort": "_seq_no"}
                pages = mirror.engine.location.cluster.pages(
                    mirror.engine.source.name, passing | {"_source": False}
                )
                only = [hit["_id"] for page in pages for hit in page]
            used, left_out = (stored, {example.id}) if name == "by id" else (vector, set())
            (best,) = mirror.engine.search([Search([used] * 2, K, exclude=frozenset(left_out), only=only)])
            hits, _ = bridge.search({"query": query})
            checked += 1
            right += len(hits) == K and all(
                math.isclose(hit["_score"], match.score, rel_tol=1e-6)
                for hit, match in zip(hits, best.matches, strict=True)
            )
    print(f"{right} of {checked} answers have the scores of an exhaustive search")
    return right == checked


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="a cluster; one is started unless given")
    parser.add_argument("--data", type=Path, help="the folder of the corpora")
    parser.add_argument("--mirrors", type=Path, help="the bridge's --data; a temporary folder unless given")
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--queries", type=int, default=90, help="for each shape, up to 99; 0 only builds")
    parser.add_argument("--shape", action="append", choices=SHAPES, help="all unless given")
    parser.add_argument("--checks", type=int, default=10, help="examples whose answers are checked")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        url = arguments.url or stack.enter_context(Node(heap="2g")).url
        folder = arguments.mirrors or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        name, held_out = loaded(url, arguments.scale, arguments.data)
        direct, texts = Side(url, name), [document["text"] for document in held_out]
        bridge, process = stack.enter_context(serve(url, name, folder))
        if not arguments.queries:
            return
        asked = examples(direct, texts[: min(arguments.queries, 99)], 1)
        shapes = arguments.shape or list(SHAPES)
        repeated = [shape for shape in shapes if "never" not in shape] or ["by id"]
        for example in examples(direct, texts[-WARM_UP:], 2):
            for side in (direct, bridge):
                side.search(SHAPES[repeated[example.number % len(repeated)]].body(example))
        print(f"{'median ms':<26}{'built-in':>9}{'bridge':>8}{'ratio':>7}{'at p95':>7}{'cluster':>9}")
        passed = [measure(shape, direct, bridge, asked) for shape in shapes]
        print(f"the bridge's memory: {process.memory_info().rss / 1e6:,.0f} MB")
        if arguments.checks:
            (own,) = folder.glob(f"{name.replace('.', '-')}-{'?' * 16}")
            with spsearch.open(own) as mirror:
                passed.append(exact(bridge, mirror, asked[: arguments.checks]))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
