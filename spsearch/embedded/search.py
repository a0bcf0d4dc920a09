"""Runs searches on a snapshot: hands them to their measure's scorer, and fetches the hits."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, count, groupby
from sqlite3 import Connection

import numpy as np

from spsearch.embedded.kernels.threads import parallel_map
from spsearch.embedded.related.manager import ScorerManager
from spsearch.embedded.related.scorer import RelatedScorer
from spsearch.embedded.scoring import Batch, ExampleTerms, Hits
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.sp.scorer import SpScorer
from spsearch.embedded.storage import tables
from spsearch.model.arrays import Array
from spsearch.model.batches import batched
from spsearch.model.documents import TermVector
from spsearch.model.search import Match, Search, TopDocs

NUMPY_SEARCHES = 10
"""The number of searches that a process answers with NumPy before it loads the kernels.

Each kernel has a NumPy twin for this. Loading numba would make a one-off search take 1.4 s and not 0.3 s,
and compiling takes over 10 s on first use, or in every process where the cache cannot be written.
"""

_BATCH = 16  # Searches in one call of a kernel. `like_each` sends 256 at once, so threads get even shares.
_searches_run = count()

_Job = tuple[SpScorer | RelatedScorer, list[Search], list[Array]]


def run(
    connection: Connection, snapshot: Snapshot, searches: Sequence[Search], related: ScorerManager
) -> list[TopDocs]:
    compiled, jobs = _worth_compiling(searches), list[_Job]()
    for (measure, where, only, _), alike in groupby(
        searches, lambda s: (s.measure, tuple(map(tables.TagFilter.of, s.where)), s.only, s.min_similarity)
    ):
        scorer = SpScorer(snapshot) if measure == "sp" else related.scorer(connection, snapshot)
        lengths = snapshot.filtered_lengths(connection, where, only)
        jobs += [(scorer, group, lengths) for group in batched(alike, _BATCH)]

    def score(job: _Job) -> tuple[list[Search], Batch, list[Hits], bool]:
        scorer, group, lengths = job
        examples = _number_terms(snapshot, [vector for each in group for vector in each.examples], compiled)
        boosts = [each.boosts or [1.0] * len(each.examples) for each in group]
        # Scorers know no ids, so they collect enough hits for the excluded ones to be dropped afterwards.
        k = max(each.k + len(each.exclude) for each in group)
        batch = Batch(examples, boosts, lengths, k, float(group[0].min_similarity), compiled)
        return group, batch, scorer.best(batch), scorer.exact

    # This thread fetches one batch's documents while the others score the next ones.
    return [top for scored in parallel_map(score, jobs) for top in _top_docs(connection, snapshot, *scored)]


def _worth_compiling(searches: Sequence[Search]) -> bool:
    """Whether this process has searched often, or has several examples, for which NumPy has no twin."""
    earlier = max((next(_searches_run) for _ in searches), default=0)
    return earlier >= NUMPY_SEARCHES or any(len(search.examples) > 1 for search in searches)


def _number_terms(snapshot: Snapshot, vectors: Sequence[TermVector], compiled: bool) -> list[ExampleTerms]:
    """Return the term vectors as each of the two segments numbers their terms."""
    if compiled:
        from spsearch.embedded.kernels.lexicon import counted

        _, start, _, counts = terms = counted(vectors)
        base, recent = (segment.lexicon.numbers(terms) for segment in snapshot.segments)
    else:
        start = np.array([0, *accumulate(map(len, vectors))], np.int64)
        counts = np.fromiter(chain.from_iterable(vector.values() for vector in vectors), np.int32)
        base, recent = (segment.numbers(chain.from_iterable(vectors)) for segment in snapshot.segments)
    return ExampleTerms(start, base, recent, counts).for_each_segment()


def _top_docs(
    connection: Connection,
    snapshot: Snapshot,
    searches: list[Search],
    batch: Batch,
    found: list[Hits],
    exact: bool,
) -> Iterator[TopDocs]:
    keys = {key for hits in found for _, key, _ in hits}
    stored = snapshot.rows.read(connection, keys, documents=any(each.documents for each in searches))
    row = 0  # Where the search's first example is in `batch.examples`.
    for search, hits in zip(searches, found, strict=True):
        ordered = sorted([(-score, stored[key], close, key) for score, key, close in hits])  # Ties go by id.
        if search.exclude:
            ordered = [hit for hit in ordered if hit[1][0] not in search.exclude]
        del ordered[search.k :]
        # A hit with a closeness of 1 needs its term vector, since only that proves it to be a copy.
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
