"""Brings vectors and histograms up to date with what others wrote."""

from collections.abc import Sequence

import orjson

from spsearch.cluster.bulk import Change, raise_rejected
from spsearch.cluster.changes import position, written_since
from spsearch.cluster.names import Location
from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.errors import InputError
from spsearch.model.documents import Record, TermVector, texts_of
from spsearch.model.engine import Progress
from spsearch.model.results import Drift, Synced
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.attached.updatable import check_updatable
from spsearch.opensearch.storage.own_fields import NO_VECTOR, Layout, entry_of, record_of
from spsearch.opensearch.storage.terms import count_terms
from spsearch.opensearch.storage.view import View, look
from spsearch.opensearch.writing.recount import checksum
from spsearch.opensearch.writing.transaction import Transaction, transaction

# A document that the application rewrites under us is tried again in the next pass. One that it keeps
# rewriting is left for the next sync.
_MOST_PASSES = 3


def sync(location: Location, *, recount: bool, progress: Progress | None) -> Synced:
    view = look(location)
    if not recount and not view.state.dirty and not position(view).writes_since(view.state.marks):
        return Synced(0, recounted=False)
    if view.settings.attached:
        check_updatable(view, allow_pipeline=view.state.allow_pipeline)
    updated = 0
    with transaction(location) as begun:
        begun.must_recount, begun.check_for_drift = recount, True
        for _ in range(_MOST_PASSES):
            conflicts = _one_pass(begun, progress)
            updated += begun.own_writes
            if not conflicts:
                break
    return Synced(updated, begun.recounted)


def drift(view: View) -> Drift:
    """Measure, without writing, what `sync` would repair."""
    layout = Layout(view)
    pages = written_since(view, view.state.marks, position(view), _source(view))
    stale = sum(entry_of(hit) is not None and not layout.is_current(hit) for page in pages for hit in page)
    totals = view.state.totals
    uncounted = view.state.abandoned or checksum(view) != (totals.documents, totals.checksum)
    return Drift(count_missing(view), stale, uncounted)


def count_missing(view: View) -> int:
    # With size 0 the server caches the answer until the index changes.
    reply = view.cluster.search(view.index, {"size": 0, "track_total_hits": True, "query": NO_VECTOR})
    return int(reply["hits"]["total"]["value"])


def _one_pass(begun: Transaction, progress: Progress | None) -> int:
    """Give a current vector to each document written since the marks. Return how many changed under us."""
    view, layout = begun.view, Layout(begun.view)
    now = position(view, WRITE_PATIENCE)
    view.cluster.refresh(view.index)
    written = conflicts = 0
    rejected: list[tuple[Change, str]] = []
    for page in written_since(view, begun.marks, now, _source(view), WRITE_PATIENCE):
        hits = [hit for hit in page if not layout.is_current(hit)]
        records = [record_of(hit) for hit in hits]
        changes = {}
        for hit, record, vector in zip(hits, records, _vectors(view, records), strict=True):
            own, entry = layout.own_fields(Record(record.id, record.document, vector))
            # Conditional on the version that we read, so the application's later write always wins.
            change = Change(record.id, orjson.dumps({"doc": {OWN_FIELD: own}}), hit, partial=True)
            changes[id(change)] = change, entry_of(hit), entry
        outcome = begun.bulk.send(change for change, *_ in changes.values())
        for change in outcome.applied:
            begun.note(*changes[id(change)][1:])
        # A conflict may be our own write, repeated after a lost reply. The checksum will tell.
        written, conflicts = written + len(outcome.applied), conflicts + len(outcome.conflicts)
        rejected += [(Change(change.id, None), cause) for change, cause in outcome.rejected]
        if progress:
            progress(len(page))
    raise_rejected(view.index, rejected)  # Only now, so that one bad document holds up no other.
    begun.marks, begun.own_writes = now.settled, written
    return conflicts


def _source(view: View) -> bool | list[str]:
    """What a vector and its stamp are made from."""
    return [OWN_FIELD, *view.text_paths] if view.settings.attached else True


def _vectors(view: View, records: Sequence[Record]) -> list[TermVector]:
    if view.settings.attached:
        return count_terms(view, [record.document for record in records], patience=WRITE_PATIENCE)
    return [_own_vector(view, record) for record in records]


def _own_vector(view: View, record: Record) -> TermVector:
    if not view.settings.keep_text and not texts_of(record.document, view.text_paths):
        return record.vector  # It is all there is.
    try:
        return count_terms(view, [record.document])[0]
    except InputError as error:
        raise InputError(f"Document {record.id!r}: {error}") from None
