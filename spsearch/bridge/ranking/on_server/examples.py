"""Reads a clause's examples as term vectors, with the caller's own credentials."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import HONOURED_IN_ITEM, Clause, Example
from spsearch.bridge.ranking.examples import search_for
from spsearch.bridge.ranking.on_server.fields import Named, every, paths_of
from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.documents import TermVector, only
from spsearch.model.search import Search
from spsearch.opensearch import OpenSearchEngine


def resolve(engine: OpenSearchEngine, clause: Clause, fields: Named, warnings: list[str]) -> Search | None:
    """`fields` are the text fields that the clause is about. Return None if no example has a term left."""
    stop_words: list[Example] = [" ".join(clause.stop_words)] if clause.stop_words else []
    given = [*clause.like, *clause.unlike, *stop_words]
    items = {place: item for place, item in enumerate(given) if isinstance(item, dict)}
    hits: dict[int, Json] = {
        place: {"_index": None, "_source": item["doc"]} for place, item in items.items() if "doc" in item
    }
    hits |= _stored(engine, {place: item for place, item in items.items() if "_id" in item}, warnings)
    texts = {place: text for place, text in enumerate(given) if isinstance(text, str)}

    whole = fields == every(engine)
    if whole:
        counted = engine.vectors_of(list(hits.values())) + engine.analyze(list(texts.values()))
    else:
        paths = paths_of(fields)
        documents = [only(hit["_source"], paths) for hit in hits.values()]
        counted = engine.count_terms(documents + [{paths[0]: text} for text in texts.values()])
    vectors = sorted(zip([*hits, *texts], counted, strict=True))

    like = [vector for place, vector in vectors if place < len(clause.like)]
    unlike = [vector for place, vector in vectors if place >= len(clause.like)]
    own = [
        hit for place, hit in hits.items() if place < len(clause.like) and hit["_index"] == engine.view.index
    ]
    search = search_for(clause, like, unlike, [hit["_id"] for hit in own])
    if like and not search:
        warnings.append(f"[{NAME}] The examples have no terms to search for.")
    if search and not whole:
        return replace(search, filter=_matching_in(engine, fields, search.examples))
    return search


def _matching_in(engine: OpenSearchEngine, fields: Named, examples: Sequence[TermVector]) -> Json:
    passing = [{"bool": {"should": [{"exists": {"field": path}} for path in paths_of(fields)]}}]
    if engine.settings.attached:  # In a created index the server's terms for these fields are not ours.
        terms = sorted(set(chain.from_iterable(examples)))
        passing.append({"bool": {"should": [any_of(name, terms) for name in fields]}})
    return {"bool": {"filter": passing}}


def _stored(engine: OpenSearchEngine, items: dict[int, Json], warnings: list[str]) -> dict[int, Json]:
    """Get them as the built-in query does: in real time, from any index, and without those that fail."""
    if not items:
        return {}
    docs = [{key: item[key] for key in item.keys() & HONOURED_IN_ITEM} for item in items.values()]
    hits = engine.view.cluster.request("POST", f"/{engine.location.name}/_mget", {"docs": docs})["docs"]
    found = {}
    for (place, item), hit in zip(items.items(), hits, strict=True):
        if hit.get("found"):
            if "_source" not in hit:
                raise Fallback("An example's index keeps no _source.")
            found[place] = hit
            continue
        kind = hit.get("error", {}).get("type")
        if kind == "security_exception":
            raise Fallback("The caller may not get an example.")
        unrouted = engine.view.mapping.requires_routing and "routing" not in item
        why = "it needs its routing" if unrouted else kind or "it is not indexed"
        warnings.append(f"[{NAME}] The example {item['_id']!r:.80} was left out: {why}.")
    return found
