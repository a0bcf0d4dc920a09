"""Sp on a server beside what it replaces: indexing, disk, changes and queries, in one run.

    python -m benchmarks.server                                  # arxiv on OpenSearch 2.19 and 3.9
    python -m benchmarks.server --server 2.19 --scale 0.1 --loads 1 --queries 60   # a few minutes
    python -m benchmarks.server --server 3.9 --scale 0.1 1 10 --shards 1 4 --loads 1
    python -m benchmarks.server --server 2.19 --recall           # fast mode on every corpus

The query texts are 300 documents that --seed draws from the corpus, and are not indexed.
"""

import argparse
import random
import statistics
import tempfile
from contextlib import ExitStack
from pathlib import Path

from opensearchpy import OpenSearch

import spsearch
from benchmarks import corpora, loading, querying
from benchmarks.timing import seconds
from spsearch.model.batches import batched
from spsearch.node import Node
from spsearch.readers import Reader

NAME = "spsearch-benchmark"
HELD_OUT = 300
# A server compiles its code over the first loads and queries. These go to an index that is then dropped.
WARM_UP_DOCUMENTS, WARM_UP_QUERIES = 25_000, 150
PRACTICE = 20  # Queries on each measured index before the timed ones, to fill the server's filter cache.
TOKENIZED = ("wap", "fbis", "la1s", "ohscal", "r8", "webkb", "ng20")


def measure(url: str, arguments: argparse.Namespace) -> None:
    documents = corpora.load(arguments.corpus, arguments.data)
    random.Random(arguments.seed).shuffle(documents)
    indexed, held_out = documents[:-HELD_OUT], documents[-HELD_OUT:]
    texts = [document["text"] for document in held_out[: arguments.queries]]
    practice = [document["text"] for document in indexed[-min(WARM_UP_QUERIES, len(texts)) :]]
    warm_up = indexed[: min(WARM_UP_DOCUMENTS, round(len(indexed) * max(arguments.scale)))]
    with corpora.as_file(warm_up) as file, loading.both(url, NAME, file, 1):
        querying.Race(url, NAME).times(practice)
    for scale in arguments.scale:
        with corpora.as_file(corpora.scaled(indexed, scale)) as file:
            for shards in arguments.shards:
                print(
                    f"\n{round(len(indexed) * scale):,} documents from {arguments.corpus}, shards: {shards}"
                )
                with loading.both(url, NAME, file, shards, arguments.loads) as pairs:
                    loading.report(pairs)
                    race = querying.Race(url, NAME)
                    race.times(practice[:PRACTICE])
                    with tempfile.TemporaryDirectory() as path, spsearch.create(path) as folder:
                        race.report(texts, folder if scale <= 1 and folder.add(Reader(file)) else None)
                    changes(url, held_out, pairs[-1][1].seconds)


def changes(url: str, new: list[dict], build_seconds: float) -> None:
    index = spsearch.open(f"{url}/{NAME}")
    adding = statistics.median(seconds(index.add, batch) for batch in batched(new, 100))
    print(f"add 100    {adding:.2f} s = {adding / build_seconds:.1%} of the build")
    index.delete([document["id"] for document in new])
    print(f"idle sync  {seconds(index.sync, recount=False) * 1e3:.0f} ms")
    print(f"recount    {seconds(index.sync):.1f} s")
    side = loading.settled_megabytes(loading.connect(url), f"spsearch.{NAME}")
    print(f"histograms {index.info().terms:,} in {side:.1f} MB", flush=True)


def recall_everywhere(url: str, data: Path) -> None:
    for corpus in (*TOKENIZED, "bbc"):
        documents = corpora.load(corpus, data)
        random.Random(0).shuffle(documents)
        texts = [document["text"] for document in documents[-HELD_OUT:]]
        index = spsearch.create(f"{url}/{NAME}", analyzer="whitespace" if corpus in TOKENIZED else "standard")
        try:
            index.add(documents[:-HELD_OUT])
            exact, fast = (index.like_each(texts, querying.K, fast=fast) for fast in (False, True))
            print(f"{corpus:<8}{querying.recall(exact, fast):.3f}", flush=True)
        finally:
            loading.drop(url, NAME)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--server", nargs="+", default=["2.19", "3.9"], help="versions to start, or URLs")
    parser.add_argument("--data", type=Path, default=corpora.DATA, help="the folder of NAME.jsonl.xz files")
    parser.add_argument("--corpus", default="arxiv")
    parser.add_argument("--scale", nargs="+", type=float, default=[1.0])
    parser.add_argument("--shards", nargs="+", type=int, default=[1])
    parser.add_argument("--queries", type=int, default=HELD_OUT)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--loads", type=int, default=3, help="how often each index is built")
    parser.add_argument("--recall", action="store_true", help="measure only fast mode's recall")
    arguments = parser.parse_args()
    for server in arguments.server:
        with ExitStack() as stack:
            url = server if "://" in server else stack.enter_context(Node(server, heap="2g")).url
            if OpenSearch(url).indices.get(index=f"{NAME}*"):
                raise SystemExit(f"{url} has an index named {NAME}*. Delete it, or name another server.")
            print(f"\n== server {OpenSearch(url).info()['version']['number']}")
            recall_everywhere(url, arguments.data) if arguments.recall else measure(url, arguments)


if __name__ == "__main__":
    main()
