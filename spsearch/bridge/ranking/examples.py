"""Reads a clause's examples with the caller's credentials, for a mirror and an attached index alike.

A stored example is read as the built-in query reads it: in real time, by its routing, and from every searched
index unless it names one. One that is missing or cannot be read is left out.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Protocol, TypeVar

from spsearch.analysis import storable
from spsearch.bridge import limits
from spsearch.bridge.caller import MOST_BYTES
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mlt.parameters import HONOURED_IN_ITEM, Clause, Example
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.fixed_fields import Choice, FieldPaths, paths_of, subset_filter
from spsearch.bridge.upstream import ReplyTooLarge
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps
from spsearch.model.batches import batched
from spsearch.model.documents import TermVector, only, values_at
from spsearch.model.search import Search
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.ranking.measures import Measure

E = TypeVar("E", str, Json)

_PER_REQUEST = 16  # Stored examples. The cluster builds a whole reply before we see that it is too long.
_BATCH_BYTES = 4 * 2**20
_CHUNK = 2**18  # Characters that are counted between two checks of the limit: some 40,000 words.
_SLACK = 1.1  # Chunks of a text can have a few more distinct terms than the whole, from words that were cut.


class TermCounter(Protocol):
    """Counts an example's terms as the index counts those of its documents."""

    cluster: Cluster
    """It makes its requests as the caller."""
    settings: Settings
    indices: dict[str, str]
    """Each concrete index that is searched, and the name by which the caller reads it."""
    fields: FieldPaths
    extra_source: list[str]
    """What else it needs of a stored document's `_source`."""

    def choose_fields(self, clause: Clause) -> Choice:
        """Return those of the `fields` that a clause is about."""

    def texts(self, texts: Sequence[str]) -> list[TermVector]: ...

    def documents(self, hits: Sequence[Json]) -> list[TermVector]:
        """Each is a reply of `_mget`, or has only `_index` and `_source` if it is not stored."""

    def ids(self, hits: Sequence[Json]) -> list[str]:
        """Return the engine's ids for those of the stored examples that it has."""


@dataclass(slots=True)
class _Group:
    """The examples of one clause's `like`, or of its `unlike`."""

    given: Sequence[Example]
    field_subset: FieldPaths
    """The clause's fields, if it is about only some of those that are counted."""
    vectors: list[TermVector] = field(default_factory=list)
    hits: list[Json] = field(default_factory=list)
    """One for each vector, with only the signal fields in its `_source`."""
    terms: set[str] = field(default_factory=set)


def read_searches(
    request: SearchRequest, clauses: Sequence[Clause], counter: TermCounter, measure: Measure
) -> dict[Clause, Search | None]:
    """Return what to ask an engine for each clause, or None if none of its examples has a term left.

    A clause that names none of the counted fields is left out. Applications repeat a clause with other
    thresholds, which to us is the same clause, so those share one `Search`.
    """
    keys, groups = dict[Clause, bytes](), dict[bytes, tuple[Clause, _Group, _Group]]()
    for clause in clauses:
        chosen, warning = counter.choose_fields(clause)
        if warning:
            request.warn(warning)
        if chosen:
            subset = {} if chosen == counter.fields else chosen
            keys[clause] = dumps(
                [clause.like, clause.unlike, clause.stop_words, subset, clause.word_lengths, clause.include]
            )
            unlike = [*clause.unlike, " ".join(clause.stop_words)] if clause.stop_words else clause.unlike
            groups[keys[clause]] = clause, _Group(clause.like, subset), _Group(unlike, subset)
            for warning in clause.warnings:
                request.warn(warning)
    signal_fields = counter.settings.signal_fields if measure.needs_weights else ()
    _Reader(request, counter, signal_fields).fill([group for _, *both in groups.values() for group in both])
    searches = {key: _search(request, counter, *each) for key, each in groups.items()}
    return {clause: searches[key] for clause, key in keys.items()}


def _search(
    request: SearchRequest, counter: TermCounter, clause: Clause, like: _Group, unlike: _Group
) -> Search | None:
    vectors, (shortest, longest) = like.vectors, clause.word_lengths
    dropped = unlike.terms.union(term for term in like.terms if not shortest <= len(term) <= longest)
    # The stop words were analysed as one text, which a keyword field does not split. So each is a term too.
    dropped.update(map(storable, clause.stop_words))
    if dropped:
        vectors = [{term: count for term, count in each.items() if term not in dropped} for each in vectors]
    if not any(vectors):
        if vectors:
            request.warn("The examples have no terms to search for.")
        return None
    ids = frozenset(counter.ids([hit for hit in like.hits if "_id" in hit]))
    return Search(
        examples=vectors,
        k=1,  # Whatever runs the search says how many hits it needs.
        filter=subset_filter(like.field_subset, vectors, counter.settings) if like.field_subset else None,
        exclude=frozenset() if clause.include else ids,
        documents=False,
        example_documents=[hit["_source"] for hit in like.hits],
        example_ids=ids,
    )


class _Reader:
    """Counts a little text at a time, so that a search over the limits is refused before it has cost much."""

    def __init__(self, request: SearchRequest, counter: TermCounter, signal_fields: Sequence[str]) -> None:
        self._request, self._counter, self._signal_fields = request, counter, signal_fields
        self._paths, self._bytes = paths_of(counter.fields), 0

    def fill(self, groups: Sequence[_Group]) -> None:
        """All the groups share their requests to the cluster."""
        by_id, inline, texts = [], [], []
        for group in groups:
            for example in group.given:
                if isinstance(example, dict) and "_id" in example:
                    by_id.append((group, example))
                elif isinstance(example, dict):
                    inline.append((group, {"_index": example.get("_index"), "_source": example["doc"]}))
                elif group.field_subset:
                    source = {paths_of(group.field_subset)[0]: example}
                    inline.append((group, {"_index": None, "_source": source}))
                else:
                    texts.append((group, example))
        stored = (found for batch in batched(by_id, _PER_REQUEST) for found in self._stored(batch))
        for batch in self._batches(chain(stored, inline)):
            vectors = self._counter.documents([_narrowed(hit, group.field_subset) for group, hit in batch])
            for (group, hit), vector in zip(batch, vectors, strict=True):
                self._add(group, vector, hit)
        for text_batch in self._batches(texts):
            vectors = self._counter.texts([text for _, text in text_batch])
            for (group, _), vector in zip(text_batch, vectors, strict=True):
                self._add(group, vector, {})

    def _add(self, group: _Group, vector: TermVector, hit: Json) -> None:
        group.vectors.append(vector)
        group.hits.append(hit | {"_source": only(hit.get("_source", {}), self._signal_fields)})
        group.terms.update(vector)
        _check_terms(len(group.terms))

    def _batches(self, examples: Iterable[tuple[_Group, E]]) -> Iterator[list[tuple[_Group, E]]]:
        return batched(
            examples, limits.EXAMPLES, size=lambda each: self._checked_size(each[1]), most_size=_CHUNK
        )

    def _checked_size(self, example: str | Json) -> int:
        """Return an example's length. A long one is first counted chunk by chunk, against the limit."""
        size = _length(example)
        if isinstance(example, dict) and "_id" in example:
            self._bytes += size
            if self._bytes > limits.EXAMPLES_MIB * 2**20:
                raise _too_long()
        if size > _CHUNK:
            terms = set[str]()
            for vector in self._count_in_chunks(example):
                terms.update(vector)
                _check_terms(round(len(terms) / _SLACK))
        return size

    def _count_in_chunks(self, example: str | Json) -> Iterator[TermVector]:
        if isinstance(example, str):
            for chunk in _cut(example):
                yield from self._counter.texts([chunk])
            return
        source = example.get("_source", {})
        for size in values_at(source, f"{OWN_FIELD}.size"):  # An attached index has counted it already.
            _check_terms(size if isinstance(size, int) else 0)
        for path in self._paths:
            chunks = (
                chunk for each in values_at(source, path) if isinstance(each, str) for chunk in _cut(each)
            )
            for some in batched(chunks, _CHUNK, size=len, most_size=_CHUNK):
                yield from self._counter.documents([{"_index": example["_index"], "_source": {path: some}}])

    def _stored(self, items: Sequence[tuple[_Group, Json]]) -> Iterator[tuple[_Group, Json]]:
        """Yield the hits of these items. Long documents are fetched one at a time, to bound the memory."""
        try:
            most_bytes = _BATCH_BYTES if len(items) > 1 else limits.EXAMPLES_MIB * 2**20
            replies = self._get([item for _, item in items], most_bytes)
        except ReplyTooLarge:
            if len(items) == 1:
                raise _too_long() from None
            yield from (found for item in items for found in self._stored([item]))
            return
        for (group, item), own in zip(items, replies, strict=True):
            errors = [str(reply["error"].get("type")) for reply in own if "error" in reply]
            if "security_exception" in errors:
                raise Fallback("The caller's role may not get an example.", Reason.ACCESS)
            if "routing_missing_exception" in errors:  # The server refuses the search, too.
                raise Fallback("An example needs its routing.")
            if not (hits := [reply for reply in own if reply.get("found")]):
                why = errors[0] if errors else "it is not indexed"
                self._request.warn(f"The example {item['_id']!r:.80} was left out: {why}.")
            if any(hit["_index"] not in self._counter.indices and not hit.get("_source") for hit in hits):
                raise Fallback("An example from another index has no text in its _source.")
            yield from ((group, hit) for hit in hits)

    def _get(self, items: Sequence[Json], most_bytes: int) -> list[list[Json]]:
        """Return each item's replies: one from its own index, or else one from each that is searched."""
        counter, names = self._counter, self._counter.indices
        source = [*self._paths, *self._signal_fields, *counter.extra_source]
        # The path's index is only a default, but a caller may be barred from paths that name none.
        path = f"/{next(iter(names.values()))}/_mget"

        def mget(wanted: Sequence[tuple[int, str]]) -> list[Json]:
            docs = [
                {key: items[at][key] for key in items[at].keys() & HONOURED_IN_ITEM}
                | {"_index": index, "_source": source}
                for at, index in wanted
            ]
            reply = counter.cluster.request("POST", path, {"docs": docs}, {MOST_BYTES: most_bytes})
            return list(reply["docs"])

        wanted = [
            (at, name)
            for at, item in enumerate(items)
            for name in ([item["_index"]] if "_index" in item else names.values())
        ]
        replies: list[list[Json]] = [[] for _ in items]
        for (at, _), reply in zip(wanted, mget(wanted), strict=True):
            replies[at].append(reply)
        # An alias may impose a routing value. The built-in query ignores that, and asks the concrete index.
        missed = [
            (at, index)
            for index, name in names.items()
            for at, item in enumerate(items)
            if name != index and "_index" not in item and not replies[at][0].get("found")
        ]
        for (at, _), reply in zip(missed, mget(missed) if missed else (), strict=True):
            if reply.get("found"):
                replies[at] = [reply]
        return replies


def _narrowed(hit: Json, field_subset: FieldPaths) -> Json:
    """Keep only these fields. The id goes too, since a stored vector would have the terms of every field."""
    if not field_subset:
        return hit
    return {"_index": hit["_index"], "_source": only(hit.get("_source", {}), paths_of(field_subset))}


def _length(value: object) -> int:
    """Return the characters of all the strings in a JSON value."""
    if isinstance(value, dict | list):
        return sum(map(_length, value.values() if isinstance(value, dict) else value))
    return len(value) if isinstance(value, str) else 1


def _cut(text: str) -> Iterator[str]:
    return (text[start : start + _CHUNK] for start in range(0, len(text), _CHUNK))


def _check_terms(count: int) -> None:
    limits.check(count, limits.TERMS, "or more distinct terms in a clause")


def _too_long() -> limits.Exceeded:
    return limits.exceeded(
        f"The stored examples have over {limits.EXAMPLES_MIB} MiB of text and terms. Send fewer."
    )
