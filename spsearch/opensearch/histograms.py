"""The side documents: one histogram for each term, under the term's token."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping

import orjson

from spsearch.errors import ServerError, StorageError
from spsearch.model.batches import batched
from spsearch.model.statistics import Histogram
from spsearch.opensearch import encoding
from spsearch.opensearch.bulk import MOST_ITEMS, Bulk, Change
from spsearch.opensearch.link import WRITE_PATIENCE, Json
from spsearch.opensearch.site import Site

Cells = dict[int, int]
"""For each count, how many documents have it."""

IS_HISTOGRAM = {"exists": {"field": "term"}}


def read(site: Site, terms: Collection[str]) -> dict[str, Histogram]:
    if not site.has_state:
        raise StorageError(
            f"The histograms in {site.companion} are missing. Run spsearch sync to recount them."
        )
    by_token = {encoding.token(term): term for term in terms}
    return {
        by_token[token]: Histogram(_cells(found))
        for tokens in batched(by_token, MOST_ITEMS)
        for token, found in site.link.get_many(site.companion, tokens, "true").items()
    }


def add(site: Site, deltas: Mapping[str, int], hold: Callable[[], None]) -> None:
    """Add to the histograms of the terms that changed. `deltas` maps cells to numbers of documents."""
    by_token = _by_token(deltas)

    def changes() -> Iterator[Change]:
        for tokens in batched(by_token, MOST_ITEMS):
            # A first build has nothing to look up.
            wanted = tokens if site.state.totals.documents else []
            stored = site.link.get_many(site.companion, wanted, "true", patience=WRITE_PATIENCE)
            for token in tokens:
                found = stored.get(token)
                cells = _cells(found) if found else {}
                for count, documents in by_token[token].items():
                    cells[count] = cells.get(count, 0) + documents
                # Below zero only for a vector that others copied in, which the checksum gives away.
                cells = {count: documents for count, documents in cells.items() if documents > 0}
                if cells or found:
                    yield _change(token, cells, found)

    _write(site, changes(), hold)


def replace(site: Site, counted: Mapping[str, int], hold: Callable[[], None]) -> None:
    """Make the histograms equal to a recount, writing only those that differ."""
    by_token = _by_token(counted)

    def changes() -> Iterator[Change]:
        body = {"query": IS_HISTOGRAM, "sort": ["term"], "seq_no_primary_term": True}
        for page in site.link.pages(site.companion, body, patience=WRITE_PATIENCE):
            for found in page:
                cells = by_token.pop(found["_id"], {})
                if cells != _cells(found):
                    yield _change(found["_id"], cells, found)
        # Only now, so that the pages above do not meet them.
        yield from (_change(token, cells, None) for token, cells in by_token.items())

    site.link.refresh(site.companion)
    _write(site, changes(), hold)


def _write(site: Site, changes: Iterator[Change], hold: Callable[[], None]) -> None:
    bulk = Bulk(site.link, site.companion, hold)
    for batch in batched(changes, MOST_ITEMS):
        if rejected := bulk.overwrite(batch).rejected:
            raise ServerError(
                f"{site.companion} rejected a histogram ({rejected[0][1]}). Correct that, then sync."
            )


def _by_token(cells: Mapping[str, int]) -> dict[str, Cells]:
    by_token: dict[str, Cells] = defaultdict(dict)
    for cell, documents in cells.items():
        if documents:
            token, count = encoding.parse_cell(cell)
            by_token[token][count] = documents
    return by_token


def _cells(found: Json) -> Cells:
    source = found["_source"]
    return dict(zip(source.get("counts", ()), source.get("documents", ()), strict=False))


def _change(token: str, cells: Cells, found: Json | None) -> Change:
    counts = sorted(cells)
    body = {"term": token, "counts": counts, "documents": [cells[count] for count in counts]}
    return Change(token, orjson.dumps(body) if cells else None, found)
