"""Times Sp's queries beside the default more_like_this, which runs on the plain index."""

import math
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import spsearch
from benchmarks import loading
from benchmarks.timing import EVERY_SIGNAL

K = 10
PEER = "more_like_this"
ONE_IN = 30  # So many queries for each that also runs as the script on every hit, which is slow.


class Race:
    def __init__(self, url: str, name: str) -> None:
        self._client, self._name, self._target = loading.connect(url), name, f"{url}/{name}"
        self._index = spsearch.open(self._target)
        self._index.engine.set_measure("sp", EVERY_SIGNAL)
        self._related = spsearch.open(self._target)  # Its cache holds only what earlier queries needed.
        self._answers: dict[str, list] = defaultdict(list)
        self._client.indices.put_settings(index=f"{name}*", body={"requests.cache.enable": False})

    def times(self, texts: Sequence[str]) -> dict[str, list[float]]:
        """Run every system once on each text, in a shuffled order."""
        self._index.like_each(texts, K, measure="learned")  # This fills the histogram cache.
        for text in texts:
            self._index.clause(text=text)  # This builds Sp's weight tables, which `related` does not need.
        times: dict[str, list[float]] = defaultdict(list)
        self._answers.clear()
        order = random.Random(0)
        for text in texts:
            with spsearch.open(self._target) as new, spsearch.open(self._target) as another:
                systems = {
                    PEER: partial(self._search, f"{self._name}-plain", _more_like_this(text)),
                    "fast, warm": partial(self._index.like, text=text, k=K, fast=True),
                    "fast, cold": partial(new.like, text=text, k=K, fast=True),
                    "exact, warm": partial(self._index.like, text=text, k=K),
                    "exact, cold": partial(another.like, text=text, k=K),
                    "related, warm": partial(self._index.like, text=text, k=K, measure="related"),
                    "learned, warm": partial(self._index.like, text=text, k=K, measure="learned"),
                    "related, new text": partial(self._related.like, text=text, k=K, measure="related"),
                }
                for system in order.sample(list(systems), len(systems)):
                    began = time.perf_counter()
                    self._answers[system].append(systems[system]())
                    times[system].append(time.perf_counter() - began)
        return {system: times[system] for system in systems}

    def report(self, texts: Sequence[str], folder: spsearch.Index | None) -> None:
        """`folder` has the same documents, and knows the true top hits of `related`."""
        times = self.times(texts)
        exact, fast = self._answers["exact, warm"], self._answers["fast, warm"]
        checked = list(zip(texts, exact, strict=True))[::ONE_IN]
        times["script on every hit"] = [self._check(*each) for each in checked]
        peer = statistics.median(times[PEER])
        print(f"{'query':<22}{'median ms':>10}{'p95 ms':>10}{'ratio':>8}")
        for system, seconds in times.items():
            median, p95 = statistics.median(seconds), sorted(seconds)[math.ceil(0.95 * len(seconds)) - 1]
            print(f"{system:<22}{median * 1e3:>10.1f}{p95 * 1e3:>10.1f}{median / peer:>8.2f}")
        learned, related = (statistics.median(times[f"{name}, warm"]) for name in ("learned", "related"))
        print(f"learned takes {learned / related:.2f} times as long as related")
        print(f"recall@{K} of fast mode: {recall(exact, fast):.3f}")
        if folder is not None:
            true = folder.like_each(texts, K, measure="related")
            print(f"recall@{K} of related: {recall(true, self._answers['related, warm']):.3f}")
        print(f"exact mode agreed with the script on every hit in all {len(checked)} checks", flush=True)

    def _search(self, index: str, query: dict) -> list[dict]:
        return self._client.search(index=index, body={"size": K, "query": query})["hits"]["hits"]

    def _check(self, text: str, exact: spsearch.Result) -> float:
        """Time the exhaustive search, and hold exact mode to its scores."""
        began = time.perf_counter()
        hits = self._search(self._name, self._index.clause(text=text))
        elapsed = time.perf_counter() - began
        pairs = zip(exact, hits, strict=True)
        if not all(math.isclose(ours.score, hit["_score"], rel_tol=1e-6) for ours, hit in pairs):
            raise SystemExit(f"Exact mode differs from exhaustive search for {text!r:.80}.")
        return elapsed


def recall(exact: Iterable[spsearch.Result], fast: Iterable[spsearch.Result]) -> float:
    """By score, so that a tie at the last place is no miss."""
    found = wanted = 0
    for right, given in zip(exact, fast, strict=True):
        wanted += len(right)
        found += sum(hit.score >= right[-1].score * (1 - 1e-9) for hit in given)
    return found / wanted


def _more_like_this(text: str) -> dict:
    return {PEER: {"fields": ["text"], "like": text}}
