"""The bridge before an index that the cluster scores: its own time, each shape of search, and a load test.

    python -m benchmarks.bridge_attached     # starts a node, and indexes arxiv
    python -m benchmarks.bridge_attached --url http://localhost:9200/arxiv    # only reads that index

The last 300 documents of the corpus are the query texts, and are not indexed. Exits 1 if the bridge adds
over 25%, gives an error or a wrong answer, or keeps growing.
"""

import argparse
import math
import random
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import psutil
from opensearchpy import OpenSearch, OpenSearchException

import spsearch
from benchmarks import corpora
from benchmarks.querying import K
from benchmarks.server import HELD_OUT
from benchmarks.timing import seconds
from spsearch.node import Node

MOST_RATIO = 1.25
MOST_GROWTH = 1.05  # Of the peak memory in the last third of the load over that in the middle third.
SAMPLES = 12
SHAPED_QUERIES = 15

_BOOST = {"random_score": {"seed": 1, "field": "_seq_no"}}  # The corpus has no votes or dates.
SHAPES: dict[str, Callable[[dict], dict]] = {
    "one clause": lambda clause: {"query": clause},
    "sorted by a field": lambda clause: {"query": clause, "sort": [{"_seq_no": "desc"}]},
    "clause twice, boosted": lambda clause: {
        "query": {"function_score": {"query": {"bool": {"should": [clause, clause]}}, **_BOOST}}
    },
    "rescore of 8,192": lambda clause: {
        "query": clause,
        "rescore": {
            "window_size": 8192,
            "query": {"rescore_query": {"function_score": _BOOST}, "score_mode": "multiply"},
        },
    },
    "with an aggregation": lambda clause: {
        "query": clause,
        "aggs": {"labels": {"terms": {"field": "label"}}},
    },
    "no clause": lambda _: {"track_total_hits": False},
}


@contextmanager
def serve(cluster_url: str) -> Iterator[tuple[str, psutil.Process]]:
    command = [sys.executable, "-m", "spsearch", "serve", cluster_url, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process.stdout.readline().strip(), psutil.Process(process.pid)
        finally:
            process.terminate()


def ask(client: OpenSearch, name: str, text: str, shape: str = "one clause") -> dict:
    body = {"size": K} | SHAPES[shape]({"more_like_this": {"fields": ["text"], "like": text}})
    return client.search(index=name, body=body)


def is_right(reply: dict, wanted: spsearch.Result) -> bool:
    hits = reply["hits"]["hits"]
    return len(hits) == len(wanted) and all(
        (hit["_id"], hit["_source"]) == (right.id, right.document)
        and math.isclose(hit["_score"], right.score, rel_tol=1e-6)
        for hit, right in zip(hits, wanted, strict=True)
    )


def medians(systems: dict[str, Callable[[str], object]], texts: list[str]) -> list[float]:
    """Return each system's, in milliseconds."""
    times: dict[str, list[float]] = {system: [] for system in systems}
    order = random.Random(0)  # Whichever goes second finds the server's caches warmer.
    for text in texts:
        for system in order.sample(list(systems), len(systems)):
            times[system].append(seconds(systems[system], text))
    return [statistics.median(taken) * 1e3 for taken in times.values()]


def latency(index: spsearch.Index, bridge: OpenSearch, name: str, texts: list[str]) -> bool:
    systems = {"library": lambda text: index.like(text=text, k=K), "bridge": partial(ask, bridge, name)}
    library, ours = medians(systems, texts)
    print(f"library {library:.1f} ms, bridge {ours:.1f} ms: {ours / library:.2f}", flush=True)
    return ours / library <= MOST_RATIO


def shapes(bridge: OpenSearch, direct: OpenSearch, name: str, texts: list[str]) -> None:
    print(f"{'median ms':<24}{'direct':>8}{'bridge':>8}{'ratio':>8}")
    for shape in SHAPES:
        systems = {
            "direct": partial(ask, direct, name, shape=shape),
            "bridge": partial(ask, bridge, name, shape=shape),
        }
        medians(systems, texts[:3])  # Warms both.
        theirs, ours = medians(systems, texts)
        print(f"{shape:<24}{theirs:>8.1f}{ours:>8.1f}{ours / theirs:>8.2f}", flush=True)


def load(
    url: str,
    process: psutil.Process,
    name: str,
    wanted: dict[str, spsearch.Result],
    clients: int,
    duration: float,
) -> bool:
    end, texts = time.monotonic() + duration, list(wanted)

    def keep_asking(seed: int) -> Counter[str]:
        client, rng, outcomes = OpenSearch(url, timeout=60, max_retries=0), random.Random(seed), Counter()
        while time.monotonic() < end:
            text = rng.choice(texts)
            try:
                outcomes["right" if is_right(ask(client, name, text), wanted[text]) else "wrong"] += 1
            except OpenSearchException:
                outcomes["errors"] += 1
        return outcomes

    megabytes = []
    with ThreadPoolExecutor(clients) as pool:
        running = pool.map(keep_asking, range(clients))
        for _ in range(SAMPLES):
            time.sleep(duration / SAMPLES)
            megabytes.append(process.memory_info().rss / 1e6)
        outcomes = sum(running, Counter())
    right, wrong, errors = outcomes["right"], outcomes["wrong"], outcomes["errors"]
    print(f"{clients} clients for {duration:g} s: {right:,} right, {wrong} wrong, {errors} errors")
    print("the bridge's memory, MB:", *(f"{each:.0f}" for each in megabytes))
    third = SAMPLES // 3
    return (
        right > 0
        and not wrong + errors
        and max(megabytes[-third:]) <= MOST_GROWTH * max(megabytes[third:-third])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="an Sp index of the corpus")
    parser.add_argument("--data", type=Path, default=corpora.DATA)
    parser.add_argument("--corpus", default="arxiv")
    parser.add_argument("--queries", type=int, default=HELD_OUT)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=60, help="of load; 0 for none")
    arguments = parser.parse_args()
    documents = corpora.load(arguments.corpus, arguments.data)
    texts = [document["text"] for document in documents[-HELD_OUT:][: arguments.queries]]
    with ExitStack() as stack:
        if not (url := arguments.url):
            url = f"{stack.enter_context(Node(heap='2g')).url}/{arguments.corpus}"
            spsearch.create(url).add(documents[:-HELD_OUT])
        del documents  # Or the garbage collector would walk them during the library's turns.
        cluster_url, _, name = url.rpartition("/")
        index = stack.enter_context(spsearch.open(url))
        bridge_url, process = stack.enter_context(serve(cluster_url))
        bridge = OpenSearch(bridge_url, timeout=60)
        # This also fills both histogram caches.
        wanted = dict(zip(texts, index.like_each(texts, K), strict=True))
        right = sum(is_right(ask(bridge, name, text), result) for text, result in wanted.items())
        print(f"{len(index):,} documents; {right} of {len(wanted)} answers are the library's")
        passed = [right == len(wanted)]
        passed.append(latency(index, bridge, name, texts))
        shapes(bridge, OpenSearch(cluster_url, timeout=60), name, texts[:SHAPED_QUERIES])
        if arguments.seconds:
            passed.append(load(bridge_url, process, name, wanted, arguments.clients, arguments.seconds))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
