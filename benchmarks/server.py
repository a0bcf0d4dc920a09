"""Sp on a server beside what it replaces: indexing, disk, changes and queries, in one run.

    python -m benchmarks.server                                  # arxiv on OpenSearch 2.19 and 3.9
    python -m benchmarks.server --server 2.19 --scale 0.1 1 10 --shards 1 4
    python -m benchmarks.server --server 2.19 --recall           # fast mode on every corpus

The last 300 documents of the corpus are the query texts, and are not indexed.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import orjson
from opensearchpy import OpenSearch

import spsearch
from benchmarks import corpora, loading
from spsearch.node import Node

K = 10
HELD_OUT = 300
WARM_UP = 60
SLOW_QUERIES = 10  # The script on every document gets only these.
TOKENIZED = ("wap", "fbis", "la1s", "ohscal", "r8", "webkb", "ng20")
NO_CACHE = {"request_cache": "false"}


def timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def recall(index: spsearch.Index, texts: list[str]) -> float:
    """By score, so that a tie at the last place is no miss."""
    found = wanted = 0
    for exact, fast in zip(index.like_each(texts, K), index.like_each(texts, K, fast=True), strict=True):
        wanted += len(exact)
        found += sum(hit.score >= exact[-1].score for hit in fast)
    return found / wanted


def build(url: str, name: str, documents, shards: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "corpus.jsonl"
        with file.open("wb") as lines:
            lines.writelines(orjson.dumps(document) + b"\n" for document in documents)
        plain = loading.load(url, f"{name}-plain", file, shards, plain=True)
        sp = loading.load(url, name, file, shards, plain=False)
    print(f"indexing  {sp.seconds:.1f} s / {plain.seconds:.1f} s = {sp.seconds / plain.seconds:.2f}")
    ours, theirs = sp.disk_megabytes, plain.disk_megabytes
    print(f"disk      {ours:.0f} MB / {theirs:.0f} MB = {ours / theirs:.2f}")
    print(f"client    {sp.peak_megabytes:.0f} MB at its peak", flush=True)
    return sp.seconds


def queries(url: str, name: str, texts: list[str], warm_up: list[str]) -> None:
    client, index = OpenSearch(url, timeout=600), spsearch.open(f"{url}/{name}")

    def more_like_this(text: str) -> float:
        body = {"size": K, "query": {"more_like_this": {"fields": ["text"], "like": text}}}
        return timed(lambda: client.search(index=f"{name}-plain", body=body, params=dict(NO_CACHE)))

    def cold(text: str, fast: bool) -> float:
        fresh = spsearch.open(name, client=index.engine.location.link.client)
        return timed(lambda: fresh.like(text=text, k=K, fast=fast))

    def everywhere(text: str) -> float:
        return timed(lambda: client.search(index=name, body={"size": K, "query": index.clause(text=text)}))

    # spsearch's searches return hits, which a server's request cache never holds unless asked to.
    systems = {
        "more_like_this": more_like_this,
        "fast, warm": lambda text: timed(lambda: index.like(text=text, k=K, fast=True)),
        "exact, warm": lambda text: timed(lambda: index.like(text=text, k=K)),
        "fast, cold": lambda text: cold(text, fast=True),
        "exact, cold": lambda text: cold(text, fast=False),
    }
    for text in warm_up:  # Other texts, so that the server compiles its code and caches none of ours.
        for system in systems.values():
            system(text)
    for text in texts:  # Fills the histogram cache, and runs no search.
        index.clause(text=text)
    times: dict[str, list[float]] = {system: [] for system in systems}
    order = random.Random(0)
    for text in texts:
        for system in order.sample(list(systems), len(systems)):
            times[system].append(systems[system](text))
    times["script on every document"] = [everywhere(text) for text in texts[:SLOW_QUERIES]]

    peer = statistics.median(times["more_like_this"])
    print(f"{'query':<26}{'median ms':>10}{'p95 ms':>10}{'ratio':>8}")
    for system, seconds in times.items():
        median, p95 = statistics.median(seconds), statistics.quantiles(seconds, n=20)[-1]
        print(f"{system:<26}{median * 1e3:>10.1f}{p95 * 1e3:>10.1f}{median / peer:>8.2f}")
    print(f"recall@{K} of fast mode: {recall(index, texts):.3f}", flush=True)


def changes(url: str, name: str, new: list[dict], build_seconds: float) -> None:
    index = spsearch.open(f"{url}/{name}")
    adding = statistics.median(timed(lambda b=batch: index.add(b)) for batch in loading.batched(new, 100))
    print(f"add 100   {adding:.2f} s = {adding / build_seconds:.1%} of the build")
    index.delete([document["id"] for document in new])
    print(f"idle sync {timed(lambda: index.sync(recount=False)) * 1e3:.0f} ms")
    print(f"recount   {timed(index.sync):.1f} s")
    side = loading.settled_megabytes(OpenSearch(url, timeout=600), f"spsearch.{name}")
    print(f"histograms {index.info().terms:,} in {side:.0f} MB", flush=True)


def drop(url: str, name: str) -> None:
    OpenSearch(url).indices.delete(index=f"{name},{name}-plain,spsearch.{name}", ignore_unavailable=True)


def recall_everywhere(url: str, data: Path) -> None:
    for corpus in (*TOKENIZED, "bbc"):
        documents = corpora.load(corpus, data)
        random.Random(0).shuffle(documents)
        name = f"recall-{corpus}"
        index = spsearch.create(f"{url}/{name}", analyzer="whitespace" if corpus in TOKENIZED else "standard")
        index.add(documents[:-HELD_OUT])
        print(f"{corpus:<8}{recall(index, [d['text'] for d in documents[-HELD_OUT:]]):.3f}", flush=True)
        drop(url, name)


def measure(url: str, arguments: argparse.Namespace) -> None:
    documents = corpora.load(arguments.corpus, arguments.data)
    indexed, held_out = documents[:-HELD_OUT], documents[-HELD_OUT:]
    texts = [document["text"] for document in held_out[: arguments.queries]]
    warm_up = [document["text"] for document in indexed[-WARM_UP:]]
    build(url, "warm-up", indexed[:15_000], 1)  # The first load would pay for the server's compiler.
    drop(url, "warm-up")
    for scale in arguments.scale:
        for shards in arguments.shards:
            print(f"\n{round(len(indexed) * scale):,} documents from {arguments.corpus}, {shards} shards")
            seconds = build(url, "benchmark", corpora.scaled(indexed, scale), shards)
            queries(url, "benchmark", texts, warm_up)
            changes(url, "benchmark", held_out, seconds)
            drop(url, "benchmark")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--server", nargs="+", default=["2.19", "3.9"], help="versions to start, or URLs")
    parser.add_argument("--data", type=Path, default=corpora.DATA)
    parser.add_argument("--corpus", default="arxiv")
    parser.add_argument("--scale", nargs="+", type=float, default=[1.0])
    parser.add_argument("--shards", nargs="+", type=int, default=[1])
    parser.add_argument("--queries", type=int, default=HELD_OUT)
    parser.add_argument("--recall", action="store_true")
    arguments = parser.parse_args()
    for server in arguments.server:
        with ExitStack() as stack:
            url = server if "://" in server else stack.enter_context(Node(server, heap="2g")).url
            print(f"\n== server {OpenSearch(url).info()['version']['number']}")
            recall_everywhere(url, arguments.data) if arguments.recall else measure(url, arguments)


if __name__ == "__main__":
    main()
