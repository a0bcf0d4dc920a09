"""Brings vectors and histograms up to date with what others wrote."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from spsearch.cluster.bulk import Change, Outcome, raise_rejected
from spsearch.cluster.changes import Primary, position, written_since
from spsearch.cluster.names import Location, describe
from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.cluster.wire import Json
from spsearch.errors import InputError
from spsearch.model.documents import Record, TermVector, texts_of
from spsearch.model.engine import Progress
from spsearch.model.results import Drift, Synced
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.attached import notices, rewriting
from spsearch.opensearch.attached.updatable import check_updatable
from spsearch.opensearch.storage.own_fields import NO_VECTOR, Layout, entry_of, record_of
from spsearch.opensearch.storage.terms import count_terms
from spsearch.opensearch.storage.view import View
from spsearch.opensearch.writing.recount import checksum
from spsearch.opensearch.writing.transaction import Transaction, check_sees_all, transaction

# A document that the application rewrites under us is tried again in the next pass. One that it keeps
# rewriting is left for the next sync.
_MOST_PASSES = 3

_log = logging.getLogger("spsearch")


def sync(view: View, *, recount: bool, progress: Progress | None) -> Synced:
    if not recount and not view.state.dirty:
        now, marks = position(view), view.state.marks
        if (
            not now.writes_since(marks) and marks.keys() <= now.shards.keys()
        ):  # Else they are another index's.
            return Synced(0, recounted=False)
    if view.settings.attached:
        check_updatable(view, allow_pipeline=view.state.allow_pipeline)
    check_sees_all(view)
    updated = 0
    with transaction(Location(view.cluster, view.index)) as begun:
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
    return view.cluster.count(view.index, NO_VECTOR)


def _one_pass(begun: Transaction, progress: Progress | None) -> int:
    """Give a current vector to each document that lacks one. Return how many changed under us."""
    view = begun.view
    now = position(view, WRITE_PATIENCE)
    view.cluster.refresh(view.index)
    if len(view.text_fields) < len(view.settings.text_fields):  # The writes up to now may have mapped one.
        view = View.of(describe(Location(view.cluster, view.index)), view.state)
    # The doc value shows whether an object is indexed. One that was copied in before we mapped it is not.
    wanted = {"_source": _source(view), "docvalue_fields": [view.id_field]}
    written = conflicts = 0
    rejected: list[tuple[Change, str]] = []
    for name, shard in now.shards.items():
        since = {"range": {"_seq_no": {"gt": now.start(name, begun.marks)}}}
        for page in rewriting.pages(view, shard, {"bool": {"should": [since, NO_VECTOR]}}, wanted):
            outcome = _update(begun, view, shard, page)
            # A conflict may be our own write, repeated after a lost reply. The checksum will tell.
            written, conflicts = written + len(outcome.applied), conflicts + len(outcome.conflicts)
            rejected += [(Change(change.id, None), cause) for change, cause in outcome.rejected]
            if progress:
                progress(len(page))
    raise_rejected(view.index, rejected)  # Only now, so that one bad document holds up no other.
    begun.marks, begun.own_writes = now.settled, written
    return conflicts


def _update(begun: Transaction, view: View, shard: Primary, page: Sequence[Json]) -> Outcome:
    if not begun.keep_versions and rewriting.has_external_versions(page):
        begun.keep_versions = True
        _log.warning(notices.of_writes(replace(view, state=replace(view.state, keep_versions=True))))
    layout = Layout(view)
    current = {hit["_id"] for hit in page if _is_indexed(hit) and layout.is_current(hit)}
    hits = [hit for hit in page if hit["_id"] not in current or not layout.is_from_here(hit)]
    records = [record_of(hit) for hit in hits]
    wanted, entries = [], {}
    for hit, record, vector in zip(hits, records, _vectors(view, records), strict=True):
        if record.id not in current or vector != record.vector:
            own, entry = layout.own_fields(Record(record.id, record.document, vector))
            wanted.append((hit, own))
            entries[record.id] = entry_of(hit) if _is_indexed(hit) else None, entry
    outcome = rewriting.rewrite(view, shard, begun.bulk, wanted, keep_versions=begun.keep_versions)
    for change in outcome.applied:
        begun.note(*entries[change.id])
    return outcome


def _is_indexed(hit: Json) -> bool:
    return bool(hit.get("fields"))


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
