"""Brings vectors and histograms up to date with what others wrote, in a created index too."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from spsearch.cluster.bulk import Change, Outcome, raise_rejected
from spsearch.cluster.changes import Primary
from spsearch.cluster.wire import Json
from spsearch.errors import InputError
from spsearch.model.documents import Record, TermVector, texts_of
from spsearch.model.engine import Progress
from spsearch.model.results import Drift, Synced
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.attached import rewriting
from spsearch.opensearch.attached.preflight import check_updatable
from spsearch.opensearch.storage import own_fields
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import NO_VECTOR, has_vector, is_current, record_of
from spsearch.opensearch.writing.position import Position
from spsearch.opensearch.writing.recount import has_drifted
from spsearch.opensearch.writing.transaction import Transaction, begin, check_sees_all, with_current_mapping

# A document that the application rewrites under us is tried again in the next pass. One that it keeps
# rewriting is left for the next sync.
_MOST_PASSES = 3

_log = logging.getLogger("spsearch")


def sync(index: ServerIndex, *, recount: bool, progress: Progress | None) -> Synced:
    if not recount and not index.state.dirty:
        now, marks = Position(index), index.state.marks
        are_own_marks = marks.keys() <= now.max_seq_nos.keys()  # They may be a former index's.
        if are_own_marks and not now.writes_since(marks):
            return Synced(0, recounted=False)
    if index.settings.attached:
        check_updatable(index, allow_pipeline=index.state.allow_pipeline)
    check_sees_all(index)
    updated = 0
    with begin(index.location) as transaction:
        transaction.lease.needs_recount |= recount
        transaction.check_for_drift = True
        for _ in range(_MOST_PASSES):
            conflicts = _one_pass(transaction, progress)
            updated += transaction.own_writes
            if not conflicts:
                break
    return Synced(updated, transaction.recounted)


def drift(index: ServerIndex) -> Drift:
    """Measure, without writing, what `sync` would repair."""
    pages = Position(index).pages(index.state.marks, {"_source": _source(index)})
    stale = sum(has_vector(hit) and not is_current(index, hit) for _, page in pages for hit in page)
    uncounted = index.state.abandoned or has_drifted(index, index.state.totals)
    return Drift(index.count(NO_VECTOR), stale, uncounted)


def _one_pass(transaction: Transaction, progress: Progress | None) -> int:
    """Give a current vector to each document that lacks one. Return how many changed under us."""
    index = transaction.index
    now = Position(index)
    index.refresh()
    if index.state.awaited:  # The writes up to now may have mapped such a field.
        index = with_current_mapping(index, transaction.lease)
    wanted = {"_source": _source(index), "docvalue_fields": [index.id_field]}
    written = conflicts = 0
    rejected: list[tuple[Change, str]] = []
    for shard, page in now.pages(transaction.marks, wanted, NO_VECTOR):
        outcome = _update(transaction, index, shard, page)
        # A conflict may be our own write, repeated after a lost reply. The checksum will tell.
        written, conflicts = written + len(outcome.applied), conflicts + len(outcome.conflicts)
        rejected += [(Change(change.id, None), cause) for change, cause in outcome.rejected]
        if progress:
            progress(len(page))
    raise_rejected(index.name, rejected)  # Only now, so that one bad document holds up no other.
    transaction.marks, transaction.own_writes = now.global_checkpoints, written
    return conflicts


def _update(transaction: Transaction, index: ServerIndex, shard: Primary, page: Sequence[Json]) -> Outcome:
    lease = transaction.lease
    if not lease.state.keep_versions and rewriting.has_external_versions(page):
        lease.update(lambda state: replace(state, keep_versions=True))
        _log.warning(rewriting.conflict_warning(index, keep_versions=True))
    current = {hit["_id"] for hit in page if _is_indexed(hit) and is_current(index, hit)}
    hits = [hit for hit in page if hit["_id"] not in current or not own_fields.was_analyzed_here(index, hit)]
    records = [record_of(hit) for hit in hits]
    wanted, contributions = [], {}
    for hit, record, vector in zip(hits, records, _vectors(index, records), strict=True):
        if record.id not in current or vector != record.vector:
            own, new = own_fields.build(index, Record(record.id, record.document, vector))
            wanted.append((hit, own))
            contributions[record.id] = own_fields.contribution_of(hit) if _is_indexed(hit) else None, new
    keep_versions = lease.state.keep_versions
    outcome = rewriting.rewrite(index, shard, transaction.bulk, wanted, keep_versions=keep_versions)
    for change in outcome.applied:
        transaction.record(*contributions[change.id])
    return outcome


def _is_indexed(hit: Json) -> bool:
    """Whether our object has doc values. One that was copied in before we mapped it has none."""
    return bool(hit.get("fields"))


def _source(index: ServerIndex) -> bool | list[str]:
    """Return the `_source` to ask for: our object, and all that it is made from."""
    return [OWN_FIELD, *index.text_paths] if index.settings.attached else True


def _vectors(index: ServerIndex, records: Sequence[Record]) -> list[TermVector]:
    if index.settings.attached:
        return index.count_terms([record.document for record in records])
    return [_created_vector(index, record) for record in records]


def _created_vector(index: ServerIndex, record: Record) -> TermVector:
    if not index.settings.keep_text and not texts_of(record.document, index.text_paths):
        return record.vector  # The text was not kept, so the stored vector is the only copy.
    try:
        return index.count_terms([record.document])[0]
    except InputError as error:
        raise InputError(f"Document {record.id!r}: {error}") from None
