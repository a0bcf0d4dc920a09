"""Retrieve, then rerank. `Index` and the bridge both call `rank`, and differ only in the retriever."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from spsearch.measure.rounding import round_score
from spsearch.measure.similarity import similarity
from spsearch.model.engine import Engine
from spsearch.model.search import Search, TopDocs
from spsearch.ranking.measures import Measure, Reranker

Retriever = Callable[[Sequence[Search]], list[TopDocs]]
"""Returns each search's best `k` matches among the documents that pass all of its filters."""

_DEEPER = 8  # `k` is multiplied by this when the cut-off on similarity has left too few matches.
_BELOW = 0.999  # Keeps the matches past a reranker's depth under its last one, also in a server's float32.


def rank(
    engine: Engine, measure: Measure, searches: Sequence[Search], retrieve: Retriever | None = None
) -> list[TopDocs]:
    """Return the best `k` matches of each search by the measure. `retrieve` defaults to the engine's search.

    Filters apply before reranking, and the depth of reranking does not depend on `k`. So the first matches
    are the same however many are asked for, and pages never overlap.
    """
    if measure.needs_weights:
        measure.check_usable(engine.settings)
    retrieve = retrieve or engine.search
    retrievals = [_retrieval(engine, measure, search) for search in searches]
    ranked = []
    for search, retrieval, top in zip(searches, retrievals, retrieve(retrievals), strict=True):
        if search.min_similarity:
            top = _similar_enough(retrieve, retrieval, top)
        if measure.reranker and top.matches:
            top = _reranked(engine, measure.reranker, measure.depth, retrieval, top)
            top = top._replace(matches=top.matches[: search.k])
        ranked.append(top)
    return ranked


def _retrieval(engine: Engine, measure: Measure, search: Search) -> Search:
    """Return the search that finds a measure's candidates."""
    if not measure.reranker:
        return search if search.measure == measure.retriever else replace(search, measure=measure.retriever)
    return replace(
        search,
        examples=[dict(example.items()) for example in search.examples],
        k=max(search.k, measure.depth),
        measure=measure.retriever,
        detailed=True,
        documents=search.documents or (measure.needs_weights and bool(engine.settings.signal_fields)),
    )


def _similar_enough(retrieve: Retriever, search: Search, top: TopDocs) -> TopDocs:
    """Apply `min_similarity`. A match that only looked like a copy may fall under it, so look deeper."""
    wanted, least = search.k, search.min_similarity
    while True:
        kept = [m for m in top.matches if similarity(m.closeness, search.examples, m.vector) >= least]
        if len(kept) >= wanted or len(top.matches) < search.k or top.matches[-1].closeness < least:
            return top._replace(matches=kept[:wanted])
        search = replace(search, k=search.k * _DEEPER)
        (top,) = retrieve([search])


def _reranked(engine: Engine, reranker: Reranker, depth: int, search: Search, top: TopDocs) -> TopDocs:
    """Reorder the first `depth` matches. The rest keep their order, with scores scaled to come after them."""
    candidates, rest = top.matches[:depth], top.matches[depth:]
    rescored = reranker(engine, search, top._replace(matches=candidates))
    best = sorted(rescored, key=lambda match: (-match.score, match.id))
    scale = best[-1].score * _BELOW / (candidates[-1].score or 1)
    rest = [match._replace(score=round_score(match.score * scale)) for match in rest]
    # The order is exact only if the reranker saw every match.
    return top._replace(matches=best + rest, exact=top.exact and len(candidates) < depth)
