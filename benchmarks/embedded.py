"""The embedded engine beside bm25s with its numba back end, in one run.

python -m benchmarks.embedded arxiv bbc ng20
python -m benchmarks.embedded arxiv --scale 0.1 1 10
"""

import argparse
import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import spsearch
from benchmarks.corpora import load, scaled
from benchmarks.timing import seconds

K = 10
ROUNDS = 5  # The rivals take turns, and each one's median round counts.
PROSE = ("arxiv", "bbc")  # The other corpora are already tokens.
FIRST_QUERY = "import spsearch, sys; assert spsearch.open(sys.argv[1]).like(text=sys.argv[2])"


def report(name: str, value: float, unit: str, comparison: str = "") -> None:
    print(f"  {name:<44}{value:>10,.2f} {unit:<4}{comparison}", flush=True)


class Rival:
    """bm25s, on the same tokens: lower-case runs of letters and digits, or else split at white space."""

    def __init__(self, prose: bool) -> None:
        import bm25s

        pattern = r"[^\W_]+" if prose else r"\S+"
        self.tokenize = partial(
            bm25s.tokenize, lower=prose, token_pattern=pattern, stopwords=None, show_progress=False
        )
        self.new = partial(bm25s.BM25, backend="numba")

    def build(self, documents: list[dict]) -> None:
        self.model = self.new(corpus=documents)
        self.model.index(self.tokenize([document["text"] for document in documents]), show_progress=False)

    def terms(self, texts: list[str]) -> list[list[str]]:
        return [list(set(tokens)) for tokens in self.tokenize(texts, return_ids=False)]

    def retrieve(self, terms: list[list[str]], threads: int = 1) -> object:
        return self.model.retrieve(terms, k=K, n_threads=threads, show_progress=False)


def like_each(index: spsearch.Index, texts: list[str], threads: int = 1) -> object:
    os.environ["SPSEARCH_THREADS"] = str(threads)
    return index.like_each(texts, K)


def create(folder: str, name: str) -> spsearch.Index:
    return spsearch.create(folder, analyzer="standard" if name in PROSE else "whitespace")


def compare(name: str, data: Path | None, queries: int, folder: str) -> None:
    documents, rival = load(name, data), Rival(name in PROSE)
    texts = [d["text"] for d in random.Random(0).sample([d for d in documents if d["text"].strip()], queries)]
    print(f"{name}: {len(documents):,} documents, {queries:,} of them as queries")
    rival.build(documents[:100])  # Compiling is not timed, on either side.
    with create(folder, name) as index:
        build, rival_build = seconds(lambda: index.add(documents)), seconds(lambda: rival.build(documents))
        report("build, bm25s", rival_build, "s")
        report("build", build, "s", f"{build / rival_build:.2f} times as long")
        terms = rival.terms(texts)
        runs = {
            "ours": lambda: like_each(index, texts),
            "ours, 2": lambda: like_each(index, texts, 2),
            "single": lambda: [index.like(text=text, k=K) for text in texts],
            "text": lambda: rival.retrieve(rival.terms(texts)),
            "terms": lambda: rival.retrieve(terms),
            "terms, 2": lambda: rival.retrieve(terms, 2),
        }
        rounds = [[seconds(run) for run in runs.values()] for _ in range(1 + ROUNDS)][1:]
        rate = {run: queries / statistics.median(times) for run, *times in zip(runs, *rounds, strict=True)}

        def against(run: str, other: str, what: str) -> str:
            return f"{rate[run] / rate[other]:.2f} times {what}"

        report("queries, bm25s from text", rate["text"], "/s")
        report("queries, bm25s from ready terms", rate["terms"], "/s")
        report("  with two threads", rate["terms, 2"], "/s", against("terms, 2", "terms", "one thread"))
        both = f"{against('ours', 'text', 'from text')}, {against('ours', 'terms', 'from ready terms')}"
        report("queries, like_each from text", rate["ours"], "/s", both)
        report("  with two threads", rate["ours, 2"], "/s", against("ours, 2", "ours", "one thread"))
        report("queries, like from text", rate["single"], "/s", against("single", "text", "from text"))

        def add_and_find(number: int) -> None:
            index.add({"id": f"new{number}", "text": f"{texts[number]} new{number}"})
            assert index.like(text=f"{texts[number]} new{number}", k=K)[0].id == f"new{number}"

        added = statistics.median(seconds(partial(add_and_find, number)) for number in range(21))
        report("add one document, then query", added * 1000, "ms", f"{added / build:.2%} of the build")
    command = [sys.executable, "-c", FIRST_QUERY, folder, texts[0]]
    first = statistics.median(seconds(partial(subprocess.check_call, command)) for _ in range(3))
    report("open and first query, in a new process", first, "s", f"{first / build:.2%} of the build")


def grow(name: str, data: Path | None, queries: int, factor: float, folder: str) -> None:
    documents = load(name, data)
    texts = [document["text"] for document in random.Random(0).sample(documents, queries)]
    stream, generating = scaled(documents, factor), [0.0]

    def next_document() -> dict | None:
        start = time.perf_counter()
        document = next(stream, None)
        generating[0] += time.perf_counter() - start
        return document

    with create(folder, name) as index:
        build = seconds(lambda: index.add(iter(next_document, None))) - generating[0]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        info = index.info()
        print(f"{name} times {factor:g}: {info.documents:,} documents, {info.terms:,} terms")
        report("build", build, "s")
        report("peak memory, with the corpus in it", peak / 1e9, "GB")
        report("folder", info.bytes / 1e9, "GB")
        like_each(index, texts[:50])
        report("query, one thread", seconds(lambda: like_each(index, texts)) / queries * 1000, "ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", nargs="+")
    parser.add_argument("--data", type=Path, help="the folder of NAME.jsonl.xz files")
    parser.add_argument("--queries", type=int, default=256)
    parser.add_argument("--scale", type=float, nargs="+", help="measure growth at these sizes instead")
    given = parser.parse_args()
    for name in given.corpora:
        for factor in given.scale or [None]:
            with tempfile.TemporaryDirectory() as folder:
                if factor is None:
                    compare(name, given.data, given.queries, folder)
                    continue
                with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # For its own peak of memory.
                    fresh.submit(grow, name, given.data, given.queries, factor, folder).result()


if __name__ == "__main__":
    main()
