"""The embedded engine beside bm25s with its numba back end, in one run.

python -m benchmarks.embedded bbc ng20               # a few minutes
python -m benchmarks.embedded arxiv bbc ng20
python -m benchmarks.embedded arxiv --scale 0.1 1 10
"""

import argparse
import compileall
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import spsearch
from benchmarks.corpora import as_file, load, scaled
from benchmarks.timing import EVERY_SIGNAL, seconds

K = 10
ROUNDS = 5  # The rivals take turns, and each one's median round counts. No round repeats a query.
PROSE = ("arxiv", "bbc")  # The other corpora are already tokens.
# A small process starts the command, since a child's peak of memory starts from its parent's.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""
COMMAND = [sys.executable, "-m", "spsearch"]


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


def like_each(index: spsearch.Index, texts: list[str], threads: int = 1, measure: str = "sp") -> object:
    os.environ["SPSEARCH_THREADS"] = str(threads)
    return index.like_each(texts, K, measure=measure)


def one_at_a_time(index: spsearch.Index, measure: str, texts: list[str]) -> object:
    return [index.like(text=text, k=K, measure=measure) for text in texts]


def build(documents: Iterable[dict], name: str, folder: str) -> float:
    """Run `spsearch index` on a file of the documents, and return its seconds."""
    with as_file(documents) as file:
        command = [
            *COMMAND,
            "index",
            folder,
            file,
            "--analyzer",
            "standard" if name in PROSE else "whitespace",
        ]
        began = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", PEAK, *command]))
        elapsed = time.perf_counter() - began
    report("spsearch index", elapsed, "s")
    report("  its peak memory", peak / 1e9, "GB")
    report("  the folder", sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e9, "GB")
    return elapsed


def compare(name: str, data: Path | None, queries: int, folder: str) -> None:
    documents, rival = load(name, data), Rival(name in PROSE)
    pool = [document["text"] for document in documents if document["text"].strip()]
    random.Random(0).shuffle(pool)
    print(f"{name}: {len(documents):,} documents, {queries:,} of them as queries in each round")
    built = build(documents, name, folder)
    rival.build(documents[:100])  # Compiling is not timed, on either side.
    rival_built = seconds(rival.build, documents)
    report("bm25s, tokenising and indexing in memory", rival_built, "s", f"{rival_built / built:.2f} of ours")
    with spsearch.open(folder) as index:
        os.environ.pop("SPSEARCH_THREADS", None)
        prepared = seconds(index.like, text=pool[0], measure="related")
        report("preparing related", prepared, "s", f"{prepared / built:.2f} of the build")
        index.engine.set_measure("sp", EVERY_SIGNAL)
        race(index, rival, cycle(pool), queries)

        def add_and_find(number: int) -> None:
            index.add({"id": f"new{number}", "text": f"{pool[number]} new{number}"})
            assert index.like(text=f"{pool[number]} new{number}", k=K)[0].id == f"new{number}"

        added = statistics.median(seconds(add_and_find, number) for number in range(21))
        report("add one document, then query", added * 1000, "ms", f"{added / built:.2%} of the build")
    start_up(folder, pool[0])


def race(index: spsearch.Index, rival: Rival, pool: Iterator[str], queries: int) -> None:
    runs = {
        "bm25s": lambda texts: rival.retrieve(rival.terms(texts)),
        "bm25s, two threads": lambda texts: rival.retrieve(rival.terms(texts), 2),
        "bm25s, one at a time": lambda texts: [rival.retrieve(rival.terms([text])) for text in texts],
        "sp": partial(like_each, index),
        "sp, two threads": partial(like_each, index, threads=2),
        "sp, one at a time": partial(one_at_a_time, index, "sp"),
        "related": partial(like_each, index, measure="related"),
        **{f"{name}, one at a time": partial(one_at_a_time, index, name) for name in ("related", "learned")},
    }
    # Each of ours has texts of its own, or an earlier one would have put its hits in the cache.
    rounds = [[seconds(run, list(islice(pool, queries))) for run in runs.values()] for _ in range(1 + ROUNDS)]
    rate = {run: queries / statistics.median(times) for run, *times in zip(runs, *rounds[1:], strict=True)}
    for run, value in rate.items():
        peer = "bm25s" + "".join(run.partition(",")[1:])
        report(f"queries, {run}", value, "/s", "" if run == peer else f"{value / rate[peer]:.2f} times bm25s")
    learned, related = (1000 / rate[f"{name}, one at a time"] for name in ("learned", "related"))
    report("one search by learned", learned, "ms", f"{learned / related:.1f} times related")


def start_up(folder: str, text: str) -> None:
    compileall.compile_dir(Path(spsearch.__file__).parent, quiet=1)  # As installing a wheel does.
    commands = [sys.executable, "-c", "import numpy"], [*COMMAND, "like", folder, "--text", text]
    turns = [[seconds(subprocess.check_output, command) for command in commands] for _ in range(11)]
    peer, ours = map(statistics.median, zip(*turns, strict=True))
    report("spsearch like, as a whole process", ours, "s", f"{ours / peer:.2f} times importing NumPy")


def grow(name: str, data: Path | None, queries: int, factor: float, folder: str) -> None:
    documents = load(name, data)
    texts = [document["text"] for document in random.Random(0).sample(documents, 2 * queries)]
    print(f"{name} times {factor:g}: {round(len(documents) * factor):,} documents")
    build(scaled(documents, factor), name, folder)
    with spsearch.open(folder) as index:
        like_each(index, texts[queries:])
        report("query, one thread", seconds(like_each, index, texts[:queries]) / queries * 1000, "ms")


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
                else:
                    grow(name, given.data, given.queries, factor, folder)


if __name__ == "__main__":
    main()
