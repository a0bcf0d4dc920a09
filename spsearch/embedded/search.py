"""Runs searches on a snapshot: hands them to their measure's scorer, and fetches the hits."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, count, groupby
from sqlite3 import Connection

import numpy as np

from spsearch.embedded.kernels.threads import parallel_map
from spsearch.embedded.related.preparing import Preparer
from spsearch.embedded.related.scorer import RelatedScorer
from spsearch.embedded.scoring import Batch, Examples, Hits
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.sp.scorer import SpScorer
from spsearch.embedded.storage import tables
from spsearch.model.arrays import Array
from spsearch.model.batches import batched
from spsearch.model.documents import TermVector
from spsearch.model.search import Match, Search, TopDocs

UNCOMPILED = 10
"""The number of searches that a process answers with NumPy before it loads the kernels.

Each kernel has a NumPy twin for this. Loading numba would make a one-off search take 1.4 s and not 0.3 s,
and compiling takes over 10 s on first use, or in every process where the cache cannot be written.
"""

_BATCH = 16  # Searches in one call of a kernel. `like_each` sends 16 times as many, so threads end together.
_searches_run = count()

_Job = tuple[SpScorer | RelatedScorer, list[Search], list[Array]]


def run(
    connection: Connection, snapshot: Snapshot, searches: Sequence[Search], related: Preparer
) -> list[TopDocs]:
    compiled, jobs = _worth_compiling(searches), list[_Job]()
    for (order, where, only, _), alike in groupby(
        searches, lambda s: (s.order, tuple(map(tables.TagFilter.of, s.where)), s.only, s.min_similarity)
    ):
        scorer = SpScorer(snapshot) if order == "sp" else related.scorer(connection, snapshot)
        lengths = snapshot.lengths(connection, where, only)
        jobs += [(scorer, some, lengths) for some in batched(alike, _BATCH)]

    def score(job: _Job) -> tuple[list[Search], Batch, list[Hits], bool]:
        scorer, some, lengths = job
        examples = _number_terms(snapshot, [vector for each in some for vector in each.examples], compiled)
        boosts = [each.boosts or [1.0] * len(each.examples) for each in some]
        k = max(each.k + len(each.exclude) for each in some)  # Ids are known only once the rows are read.
        batch = Batch(examples, boosts, lengths, k, float(some[0].min_similarity), compiled)
        return some, batch, scorer.best(batch), scorer.exact

    # This thread fetches one batch's documents while the others score the next ones.
    return [top for scored in parallel_map(score, jobs) for top in _top_docs(connection, snapshot, *scored)]


def _worth_compiling(searches: Sequence[Search]) -> bool:
    """Whether this process has searched often, or has several examples, for which NumPy has no twin."""
    earlier = max((next(_searches_run) for _ in searches), default=0)
    return earlier >= UNCOMPILED or any(len(search.examples) > 1 for search in searches)


def _number_terms(snapshot: Snapshot, vectors: Sequence[TermVector], compiled: bool) -> list[Examples]:
    """Return the term vectors as each of the two segments numbers their terms."""
    if compiled:
        from spsearch.embedded.kernels.lexicon import counted

        _, start, _, counts = terms = counted(vectors)
        base, recent = (segment.lexicon.numbers(terms) for segment in snapshot.segments)
    else:
        start = np.array([0, *accumulate(map(len, vectors))], np.int64)
        counts = np.fromiter(chain.from_iterable(vector.values() for vector in vectors), np.int32)
        base, recent = (segment.numbers(chain.from_iterable(vectors)) for segment in snapshot.segments)
    return Examples(start, base, recent, counts).for_each_segment()


def _top_docs(
    connection: Connection,
    snapshot: Snapshot,
    searches: list[Search],
    batch: Batch,
    found: list[Hits],
    exact: bool,
) -> Iterator[TopDocs]:
    keys = {hit[1] for hits in found for hit in hits}
    stored = snapshot.rows.read(connection, keys, documents=any(each.documents for each in searches))
    row = 0  # Of the search's first example.
    for search, hits in zip(searches, found, strict=True):
        ordered = sorted([(-score, stored[key], close, key) for score, key, close in hits])
        if search.exclude:
            ordered = [hit for hit in ordered if hit[1][0] not in search.exclude]
        del ordered[search.k :]
        needed = [key for _, _, close, key in ordered if close == 1 or search.detailed]
        vectors: dict[int, TermVector] = {}
        if needed and batch.compiled and not search.detailed:
            from spsearch.embedded.kernels.copies import is_copy

            copies = [key for key in needed if is_copy(snapshot.segments, key, batch.examples, row)]
            vectors = dict.fromkeys(copies, search.examples[0])
        if len(vectors) < len(needed):
            vectors |= tables.vectors(connection, [key for key in needed if key not in vectors])
        matches = [
            Match(id, -score, close, document(), vectors.get(key))
            for score, (id, document), close, key in ordered
        ]
        row += len(search.examples)
        statistics = snapshot.statistics(set().union(*search.examples)) if search.detailed else None
        yield TopDocs(matches, exact, statistics)
