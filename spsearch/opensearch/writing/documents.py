"""Adds, replaces and deletes documents."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import orjson

from spsearch.cluster.bulk import Change, Outcome, in_requests, raise_rejected
from spsearch.cluster.termvectors import MOST_DOCUMENTS
from spsearch.cluster.wire import Json
from spsearch.model.batches import batched, overlapped
from spsearch.model.documents import Record
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage import own_fields
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import DIGEST, Contribution, contribution_of
from spsearch.opensearch.storage.own_mapping import VECTOR
from spsearch.opensearch.writing.field_types import FieldTypes
from spsearch.opensearch.writing.transaction import Transaction

_VECTOR_FIELDS = f"{VECTOR},{DIGEST}"  # The fields that a document's contribution is read from.


class _Write(NamedTuple):
    change: Change
    contribution: Contribution


_Batch = dict[str, _Write]


def write(transaction: Transaction, records: Iterable[Record]) -> None:
    """Batches are sent in order, so the last record with an id wins."""
    index, attached = transaction.index, transaction.index.settings.attached
    writes = _writes_to_attached(index, records) if attached else _writes_to_created(index, records)
    rejected: list[tuple[Change, str]] = []

    def batches() -> Iterator[_Batch]:
        for number, batch in enumerate(in_requests(writes, lambda each: each.change.size())):
            if number == 1:  # A load of a single request gains nothing from a pause.
                transaction.pause_refreshes()
            yield {each.change.id: each for each in batch}
            if rejected:
                return

    with closing(overlapped(partial(_send, transaction), batches())) as results:
        for batch, before, outcome in results:
            # The histograms hold the vector that was first read, even if another write came in between.
            for change in outcome.applied:
                transaction.record(contribution_of(before.get(change.id, {})), batch[change.id].contribution)
            if not attached:  # An attached index's pipeline may change the text.
                transaction.own_writes += len(outcome.applied)
            rejected += outcome.rejected
    raise_rejected(index.name, rejected)


def delete(transaction: Transaction, ids: Collection[str]) -> int:
    index, deleted = transaction.index, 0
    for batch in in_requests(ids):
        before = _search_vectors(index, batch) if index.settings.attached else _get_vectors(index, batch)
        outcome = transaction.bulk.overwrite([Change(id, None, hit) for id, hit in before.items()])
        for change in outcome.applied:
            transaction.record(contribution_of(before[change.id]), None)
        transaction.own_writes += sum(change.found is not None for change in outcome.applied)
        deleted += len(outcome.applied)
        raise_rejected(index.name, outcome.rejected)
    return deleted


def _send(transaction: Transaction, batch: _Batch) -> tuple[_Batch, dict[str, Json], Outcome]:
    """Return the batch, the documents that had its ids before, and what became of it."""
    changes, created = [each.change for each in batch.values()], Outcome()
    if not transaction.index.state.totals.documents:
        # A first build writes as if all were new. That saves the look-up, which would also keep the
        # server refreshing every second. A conflict is then a repeated id, or our own write after a
        # lost reply, and the checksum will tell which.
        created = transaction.bulk.send(changes)
        changes = created.conflicts
        transaction.check_for_drift |= bool(changes)
    before = _get_vectors(transaction.index, [change.id for change in changes])
    outcome = transaction.bulk.overwrite([replace(change, found=before.get(change.id)) for change in changes])
    return batch, before, Outcome(created.applied + outcome.applied, [], created.rejected + outcome.rejected)


def _get_vectors(index: ServerIndex, ids: list[str]) -> dict[str, Json]:
    return index.cluster.get_many(index.name, ids, _VECTOR_FIELDS)


def _search_vectors(index: ServerIndex, ids: list[str]) -> dict[str, Json]:
    """An application may route its documents, and only a search finds those."""
    index.refresh()
    body = {"query": {"ids": {"values": ids}}, "_source": [VECTOR, DIGEST], "size": len(ids)}
    reply = index.search_primaries(body | {"seq_no_primary_term": True})
    return {hit["_id"]: hit for hit in reply["hits"]["hits"]}


def _writes_to_created(index: ServerIndex, records: Iterable[Record]) -> Iterator[_Write]:
    types = FieldTypes(index)
    for record in records:
        own, contribution = own_fields.build(index, record)
        source, aside = types.split(record.document)
        if aside:
            own["aside"] = orjson.dumps(aside).decode()
        source[OWN_FIELD] = own  # Last, so that the vector compresses against the text.
        yield _Write(Change(record.id, orjson.dumps(source)), contribution)


def _writes_to_attached(index: ServerIndex, records: Iterable[Record]) -> Iterator[_Write]:
    id_field = index.settings.id_field
    # The id goes in _id. As a field too, it would change a mapping that lacks it, or break a strict one.
    dropped = () if id_field in index.mapping.fields else (id_field,)
    for batch in batched(records, MOST_DOCUMENTS):
        documents = [{k: v for k, v in record.document.items() if k not in dropped} for record in batch]
        vectors = index.count_terms(documents)
        for record, document, vector in zip(batch, documents, vectors, strict=True):
            own, contribution = own_fields.build(index, replace(record, document=document, vector=vector))
            yield _Write(Change(record.id, orjson.dumps(document | {OWN_FIELD: own})), contribution)
