"""Runs searches on a snapshot: hands them to their measure's scorer, and fetches the hits."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, groupby
from sqlite3 import Connection

from spsearch.embedded.kernels.threads import spread
from spsearch.embedded.scoring import Chunk, Hits, Scorer, numbered
from spsearch.embedded.segments.postings import Array
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage import tables
from spsearch.model.batches import batched
from spsearch.model.documents import TermVector
from spsearch.model.search import Match, Order, Search, TopDocs

UNCOMPILED = 10
"""The number of searches that a process answers with NumPy before it loads the kernels.

Each kernel has a NumPy twin for this. Loading numba would make a one-off search take 1.4 s and not 0.3 s,
and compiling takes over 10 s on first use, or in every process where the cache cannot be written.
"""

_CHUNK = 16  # Searches in one call of a kernel. A batch has 16 such chunks, so the threads end together.
_searches_run = count()


def run(
    connection: Connection,
    snapshot: Snapshot,
    searches: Sequence[Search],
    scorer_of: Callable[[Order], Scorer],
) -> list[TopDocs]:
    compiled = _worth_compiling(searches)
    work: list[tuple[Scorer, list[Search], list[Array]]] = []
    for (order, where, only), alike in groupby(
        searches, lambda s: (s.order, tuple(map(tables.TagFilter.of, s.where)), s.only)
    ):
        scorer, lengths = scorer_of(order), snapshot.lengths(connection, where, only)
        work += [(scorer, batch, lengths) for batch in batched(alike, _CHUNK)]

    def score(job: tuple[Scorer, list[Search], list[Array]]) -> tuple[Chunk, list[Hits], bool]:
        scorer, batch, lengths = job
        chunk = Chunk(batch, numbered(snapshot.segments, batch, compiled), lengths, compiled)
        return chunk, scorer.best(chunk), scorer.exact

    # This thread fetches one chunk's documents while the others score the next ones.
    return [top for scored in spread(score, work) for top in _top_docs(connection, snapshot, *scored)]


def _worth_compiling(searches: Sequence[Search]) -> bool:
    """Whether this process has searched often, or has several examples, for which NumPy has no twin."""
    asked = max((next(_searches_run) for _ in searches), default=0)
    return asked >= UNCOMPILED or any(len(search.examples) > 1 for search in searches)


def _top_docs(
    connection: Connection, snapshot: Snapshot, chunk: Chunk, found: list[Hits], exact: bool
) -> Iterator[TopDocs]:
    keys = {hit[1] for hits in found for hit in hits}
    stored = snapshot.rows.read(connection, keys, documents=any(each.documents for each in chunk.searches))
    row = 0
    for search, hits in zip(chunk.searches, found, strict=True):
        ordered = sorted([(-score, stored[key], close, key) for score, key, close in hits])
        if search.exclude:
            ordered = [hit for hit in ordered if hit[1][0] not in search.exclude]
        del ordered[search.k :]
        needed = [key for _, _, close, key in ordered if close == 1 or search.detailed]
        vectors: dict[int, TermVector] = {}
        if needed and chunk.compiled and not search.detailed:
            from spsearch.embedded.kernels.copies import is_copy

            vectors = {
                key: search.examples[0]
                for key in needed
                if is_copy(snapshot.segments, key, chunk.examples, row)
            }
        if len(vectors) < len(needed):
            vectors |= tables.vectors(connection, [key for key in needed if key not in vectors])
        matches = [
            Match(id, -score, close, document(), vectors.get(key))
            for score, (id, document), close, key in ordered
        ]
        row += len(search.examples)
        statistics = snapshot.statistics(set().union(*search.examples)) if search.detailed else None
        yield TopDocs(matches, exact, statistics)
