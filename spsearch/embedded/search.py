"""Runs searches on a snapshot: hands them to their measure's scorer, and fetches the hits."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, groupby
from sqlite3 import Connection

from spsearch.embedded import rows, tables
from spsearch.embedded.scoring import Chunk, Hits, Scorer
from spsearch.embedded.snapshot import Snapshot
from spsearch.embedded.threads import spread
from spsearch.model.batches import batched
from spsearch.model.search import Match, Order, Ranking, Search

UNCOMPILED = 10
"""Examples that a process scores with NumPy. Loading the kernels costs more than that many."""

_CHUNK = 16  # Searches in one call of a kernel: 1/16 of the index's batch, so no core waits long at its end.
_asked = count()


def run(
    connection: Connection,
    snapshot: Snapshot,
    searches: Sequence[Search],
    scorer_of: Callable[[Order], Scorer],
) -> list[Ranking]:
    compiled = _worth_compiling(searches)
    work: list[tuple[Scorer, Chunk]] = []
    for (order, where, only), alike in groupby(
        searches, lambda s: (s.order, tables.tag_ranges(s.where), s.only)
    ):
        scorer, lengths = scorer_of(order), snapshot.lengths(connection, where, only)
        work += [(scorer, Chunk(batch, lengths, compiled)) for batch in batched(alike, _CHUNK)]
    # This thread fetches one chunk's documents while the others score the next ones.
    scored = zip(work, spread(lambda each: each[0].best(each[1]), work), strict=True)
    return [
        ranking
        for (scorer, chunk), found in scored
        for ranking in _rankings(connection, snapshot, chunk.searches, found, scorer.exact)
    ]


def _worth_compiling(searches: Sequence[Search]) -> bool:
    """Not for a process that asks a few simple questions and ends, as the command line does."""
    asked = max((next(_asked) for _ in searches), default=0)
    return asked >= UNCOMPILED or any(len(search.examples) > 1 for search in searches)


def _rankings(
    connection: Connection, snapshot: Snapshot, searches: Sequence[Search], found: list[Hits], exact: bool
) -> Iterator[Ranking]:
    pairs = list(zip(searches, found, strict=True))
    keys, read = {hit[1] for hits in found for hit in hits}, any(search.documents for search in searches)
    stored = tables.documents(connection, keys, read=read)
    detailed = {key for search, hits in pairs for _, key, close in hits if search.detailed or close == 1}
    contents = tables.contents(connection, detailed)
    for search, hits in pairs:
        ordered = sorted([(-score, stored[key][0].decode(), close, key) for score, key, close in hits])
        if search.exclude:
            ordered = [hit for hit in ordered if hit[1] not in search.exclude]
        matches = []
        for score, id, close, key in ordered[: search.k]:
            likely = search.examples[0] if close == 1 else None
            vector = rows.vector(contents[key], likely) if key in contents else None
            matches.append(Match(id, -score, close, rows.document_of(stored[key][1]), vector))
        statistics = snapshot.statistics(set().union(*search.examples)) if search.detailed else None
        yield Ranking(matches, exact, statistics)
