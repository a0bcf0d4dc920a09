"""Adds, replaces and deletes documents."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import orjson

from spsearch.cluster.bulk import Change, Outcome, in_requests, raise_rejected
from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.cluster.termvectors import MOST_DOCUMENTS
from spsearch.cluster.wire import Json
from spsearch.errors import UsageError
from spsearch.model.batches import batched, overlapped
from spsearch.model.documents import Record
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage.own_fields import DIGEST, Entry, Layout, entry_of
from spsearch.opensearch.storage.own_mapping import VECTOR
from spsearch.opensearch.storage.terms import count_terms
from spsearch.opensearch.storage.view import View
from spsearch.opensearch.writing.field_types import FieldTypes
from spsearch.opensearch.writing.transaction import Transaction

_COUNTED = f"{VECTOR},{DIGEST}"


@dataclass(frozen=True, slots=True)
class _Prepared:
    change: Change
    entry: Entry


@dataclass(frozen=True, slots=True)
class _Sent:
    outcome: Outcome
    batch: dict[str, _Prepared]
    found: dict[str, Json]
    """The documents that were there before."""


def write(transaction: Transaction, records: Iterable[Record]) -> None:
    """Batches are sent in order, so the last record with an id wins."""
    view = transaction.view
    prepared = _for_attached(view, records) if view.settings.attached else _for_created(view, records)
    rejected: list[tuple[Change, str]] = []

    def batches() -> Iterator[dict[str, _Prepared]]:
        for number, batch in enumerate(in_requests(prepared, lambda each: each.change.size())):
            if number == 1:  # A load of a single request gains nothing from a pause.
                transaction.pause_refreshes()
            yield {each.change.id: each for each in batch}
            if rejected:
                return

    with closing(overlapped(partial(_send, transaction), batches())) as outcomes:
        for sent in outcomes:
            rejected += _record(transaction, sent)
    raise_rejected(view.index, rejected)


def delete(transaction: Transaction, ids: Collection[str]) -> int:
    view, deleted = transaction.view, 0
    for batch in in_requests(ids):
        if view.settings.attached:  # The application may route its documents, and only a search finds those.
            view.cluster.refresh(view.index)
            body = {"query": {"ids": {"values": batch}}, "_source": [VECTOR, DIGEST], "size": len(batch)}
            body["seq_no_primary_term"] = True
            hits = view.cluster.search(view.index, body, view.on_primaries)["hits"]["hits"]
        else:
            hits = list(view.cluster.get_many(view.index, batch, _COUNTED, patience=WRITE_PATIENCE).values())
        found = {hit["_id"]: hit for hit in hits}
        outcome = transaction.bulk.overwrite([Change(id, None, hit) for id, hit in found.items()])
        for change in outcome.applied:
            transaction.note(entry_of(found[change.id]), None)
        transaction.own_writes += sum(change.found is not None for change in outcome.applied)
        deleted += len(outcome.applied)
        raise_rejected(view.index, outcome.rejected)
    return deleted


def _send(transaction: Transaction, batch: dict[str, _Prepared]) -> _Sent:
    view, created = transaction.view, Outcome()
    changes = [each.change for each in batch.values()]
    if not view.state.totals.documents:
        # A first build writes as if all were new. That saves the look-up, which would also keep the
        # server refreshing every second. A conflict is then a repeated id, or our own write after a
        # lost reply, and the checksum will tell which.
        created = transaction.bulk.send(changes)
        changes = created.conflicts
        transaction.check_for_drift |= bool(changes)
    found = view.cluster.get_many(
        view.index, [change.id for change in changes], _COUNTED, patience=WRITE_PATIENCE
    )
    outcome = transaction.bulk.overwrite([replace(change, found=found.get(change.id)) for change in changes])
    return _Sent(
        Outcome(created.applied + outcome.applied, [], created.rejected + outcome.rejected), batch, found
    )


def _record(transaction: Transaction, sent: _Sent) -> list[tuple[Change, str]]:
    """Count what was applied, and return what was rejected."""
    # The histograms hold the vector that was first read, even if another write came in between.
    for id in (change.id for change in sent.outcome.applied):
        transaction.note(entry_of(sent.found[id]) if id in sent.found else None, sent.batch[id].entry)
    if not transaction.view.settings.attached:  # An attached index's pipeline may change the text.
        transaction.own_writes += len(sent.outcome.applied)
    return sent.outcome.rejected


def _for_created(view: View, records: Iterable[Record]) -> Iterator[_Prepared]:
    layout, types = Layout(view), FieldTypes(view)
    for record in records:
        own, entry = layout.own_fields(record)
        source, aside = types.split(record.document)
        if aside:
            own["aside"] = orjson.dumps(aside).decode()
        source[OWN_FIELD] = own  # Last, so that the vector compresses against the text.
        yield _Prepared(Change(record.id, orjson.dumps(source)), entry)


def _for_attached(view: View, records: Iterable[Record]) -> Iterator[_Prepared]:
    settings, layout = view.settings, Layout(view)
    # The id goes in _id. As a field too, it would change a mapping that lacks it, or break a strict one.
    dropped = () if settings.id_field in view.mapping.fields else (settings.id_field,)
    for batch in batched(records, MOST_DOCUMENTS):
        documents = [{k: v for k, v in record.document.items() if k not in dropped} for record in batch]
        vectors = count_terms(view, documents, patience=WRITE_PATIENCE)
        for record, document, vector in zip(batch, documents, vectors, strict=True):
            own, entry = layout.own_fields(replace(record, document=document, vector=vector))
            yield _Prepared(Change(record.id, orjson.dumps(document | {OWN_FIELD: own})), entry)


def check_writable(view: View) -> None:
    if view.mapping.requires_routing:
        raise UsageError(
            f"{view.index} requires routing, which add does not set. "
            "Write through your application, then run spsearch sync."
        )
