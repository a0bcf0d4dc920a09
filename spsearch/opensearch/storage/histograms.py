"""Reads and writes the companion's histograms. Each is one document, whose id is the term's token."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing

import orjson

from spsearch.cluster.bulk import Bulk, Change, in_requests
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError, StorageError
from spsearch.model.batches import overlapped
from spsearch.model.statistics import Histogram
from spsearch.opensearch.storage import encoding
from spsearch.opensearch.storage.index import ServerIndex

Bins = dict[int, int]
"""One histogram: for each count, how many documents have it."""

IS_HISTOGRAM = {"exists": {"field": "term"}}


def read(index: ServerIndex, terms: Collection[str]) -> dict[str, Histogram]:
    if not index.has_state:
        raise index.companion.hidden_state_error() or StorageError(
            f"The histograms in {index.companion} are missing. Run spsearch sync to recount them."
        )
    term_of = {encoding.token(term): term for term in terms}
    return {
        term_of[token]: Histogram(_bins(found))
        for tokens in in_requests(term_of)
        for token, found in index.cluster.get_many(index.companion.name, tokens, "true").items()
    }


def by_token(cells: Mapping[str, int]) -> dict[str, Bins]:
    """Group numbers of documents, given for encoded cells, into one histogram for each token."""
    grouped: dict[str, Bins] = defaultdict(dict)
    for cell, documents in cells.items():
        if documents:
            token, count = encoding.parse_cell(cell)
            grouped[token][count] = documents
    return grouped


def occurrences(grouped: Mapping[str, Bins]) -> int:
    return sum(count * documents for bins in grouped.values() for count, documents in bins.items())


def add(index: ServerIndex, deltas: Mapping[str, Bins], ensure_lease: Callable[[], None]) -> None:
    """Add to the histograms of the tokens that changed."""

    def changes() -> Iterator[Change]:
        for tokens in in_requests(deltas):
            # A first build has nothing to look up.
            wanted = tokens if index.state.totals.documents else []
            stored = index.cluster.get_many(index.companion.name, wanted, "true")
            for token in tokens:
                found = stored.get(token)
                bins = _bins(found) if found else {}
                for count, documents in deltas[token].items():
                    bins[count] = bins.get(count, 0) + documents
                # A bin is negative only if others copied a vector in, which the checksum detects.
                bins = {count: documents for count, documents in bins.items() if documents > 0}
                if bins or found:
                    yield _change(token, bins, found)

    _write(index, changes(), ensure_lease)


def replace(index: ServerIndex, counted: Mapping[str, Bins], ensure_lease: Callable[[], None]) -> None:
    """Make the histograms equal to a recount, writing only those that differ."""
    companion, unseen = index.companion.name, dict(counted)

    def changes() -> Iterator[Change]:
        body = {"query": IS_HISTOGRAM, "sort": ["term"], "seq_no_primary_term": True}
        for page in index.cluster.pages(companion, body, index.on_primaries):
            for found in page:
                bins = unseen.pop(found["_id"], {})
                if bins != _bins(found):
                    yield _change(found["_id"], bins, found)
        # New histograms are written last, so that the pages above do not return them.
        yield from (_change(token, bins, None) for token, bins in unseen.items())

    index.cluster.refresh(companion)
    _write(index, changes(), ensure_lease)


def _write(index: ServerIndex, changes: Iterator[Change], ensure_lease: Callable[[], None]) -> None:
    bulk = Bulk(index.cluster, index.companion.name, ensure_lease)
    with closing(overlapped(bulk.overwrite, in_requests(changes))) as outcomes:
        for outcome in outcomes:
            if outcome.rejected:
                cause = outcome.rejected[0][1]
                raise ServerError(
                    f"{index.companion} rejected a histogram ({cause}). Correct that, then sync."
                )


def _bins(found: Json) -> Bins:
    source = found["_source"]
    return dict(zip(source.get("counts", ()), source.get("documents", ()), strict=False))


def _change(token: str, bins: Bins, found: Json | None) -> Change:
    counts = sorted(bins)
    body = {"term": token, "counts": counts, "documents": [bins[count] for count in counts]}
    return Change(token, orjson.dumps(body) if bins else None, found)
