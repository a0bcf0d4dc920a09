"""Adds, replaces and deletes documents."""

from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import orjson

from spsearch.errors import UsageError
from spsearch.model.batches import batched
from spsearch.model.documents import Record
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.bulk import MOST_BYTES, MOST_ITEMS, Change, Outcome, raise_rejected
from spsearch.opensearch.link import WRITE_PATIENCE, Json
from spsearch.opensearch.native import NativeFields
from spsearch.opensearch.site import Site
from spsearch.opensearch.stored import DIGEST, VECTOR, Entry, Layout, entry_of
from spsearch.opensearch.termvectors import count_terms
from spsearch.opensearch.transaction import Transaction

_COUNTED = f"{VECTOR},{DIGEST}"
_ANALYSED_AT_ONCE = 250


@dataclass(frozen=True, slots=True)
class _Prepared:
    change: Change
    entry: Entry


def write(begun: Transaction, records: Iterable[Record]) -> None:
    """Prepare one batch while the server takes the one before. Batches go in order, so the last wins."""
    site = begun.site
    prepared = _for_attached(site, records) if site.settings.attached else _for_own(site, records)
    sending: Future[None] | None = None
    with ThreadPoolExecutor(1, "spsearch-bulk") as sender:
        for batch in batched(
            prepared, MOST_ITEMS, size=lambda each: each.change.size(), most_size=MOST_BYTES
        ):
            if sending:
                sending.result()
            sending = sender.submit(_send, begun, batch)
        if sending:
            sending.result()


def delete(begun: Transaction, ids: Collection[str]) -> int:
    site, deleted = begun.site, 0
    for batch in batched(ids, MOST_ITEMS):
        if site.settings.attached:  # The application may route its documents, and only a search finds those.
            site.link.refresh(site.index)
            body = {"query": {"ids": {"values": batch}}, "_source": [VECTOR, DIGEST], "size": len(batch)}
            hits = site.link.search(site.index, body | {"seq_no_primary_term": True})["hits"]["hits"]
        else:
            hits = list(site.link.get_many(site.index, batch, _COUNTED, patience=WRITE_PATIENCE).values())
        found = {hit["_id"]: hit for hit in hits}
        outcome = begun.bulk.overwrite([Change(id, None, hit) for id, hit in found.items()])
        for change in outcome.applied:
            begun.note(entry_of(found[change.id]), None)
        begun.own_writes += sum(change.found is not None for change in outcome.applied)
        deleted += len(outcome.applied)
        raise_rejected(site.index, outcome)
    return deleted


def _send(begun: Transaction, batch: list[_Prepared]) -> None:
    site = begun.site
    latest = {each.change.id: each for each in batch}
    if not site.state.totals.documents and not (latest := _create(begun, latest)):
        return
    found = site.link.get_many(site.index, list(latest), _COUNTED, patience=WRITE_PATIENCE)
    changes = [
        replace(each.change, found=found[id]) if id in found else each.change for id, each in latest.items()
    ]
    outcome = begun.bulk.overwrite(changes)
    _note(begun, outcome, latest, found)


def _create(begun: Transaction, batch: dict[str, _Prepared]) -> dict[str, _Prepared]:
    """Write as if new, and return those that were not.

    A first build saves the look-up, which would also keep the server refreshing every second.
    """
    outcome = begun.bulk.send(each.change for each in batch.values())
    # A conflict is a repeated id, or our own write after a lost reply. The checksum will tell.
    begun.check_for_drift |= bool(outcome.conflicts)
    _note(begun, outcome, batch, {})
    return {change.id: batch[change.id] for change in outcome.conflicts}


def _note(begun: Transaction, outcome: Outcome, batch: dict[str, _Prepared], found: dict[str, Json]) -> None:
    # The histograms count the vector as first read, whatever was written over on the way.
    for change in outcome.applied:
        begun.note(entry_of(found[change.id]) if change.id in found else None, batch[change.id].entry)
    if not begun.site.settings.attached:  # There, a pipeline may change the text after we counted it.
        begun.own_writes += len(outcome.applied)
    raise_rejected(begun.site.index, outcome)


def _for_own(site: Site, records: Iterable[Record]) -> Iterator[_Prepared]:
    layout, native = Layout(site), NativeFields(site)
    for record in records:
        own, entry = layout.own_fields(record)
        source, aside = native.split(record.document)
        if aside:
            own["aside"] = orjson.dumps(aside).decode()
        source[OWN_FIELD] = own  # Last, so that the vector compresses against the text.
        yield _Prepared(Change(record.id, orjson.dumps(source)), entry)


def _for_attached(site: Site, records: Iterable[Record]) -> Iterator[_Prepared]:
    settings, layout = site.settings, Layout(site)
    # The id goes in _id. As a field too, it would change a mapping that lacks it, or break a strict one.
    dropped = () if settings.id_field in site.mapping.fields else (settings.id_field,)
    for batch in batched(records, _ANALYSED_AT_ONCE):
        documents = [{k: v for k, v in record.document.items() if k not in dropped} for record in batch]
        vectors = count_terms(
            site, settings.text_fields, documents, binary=settings.binary, patience=WRITE_PATIENCE
        )
        for record, document, vector in zip(batch, documents, vectors, strict=True):
            own, entry = layout.own_fields(Record(record.id, document, vector))
            yield _Prepared(Change(record.id, orjson.dumps(document | {OWN_FIELD: own})), entry)


def check_writable(site: Site) -> None:
    if site.mapping.requires_routing:
        raise UsageError(
            f"{site.index} requires routing, which add does not set. "
            "Write through your application, then run spsearch sync."
        )
