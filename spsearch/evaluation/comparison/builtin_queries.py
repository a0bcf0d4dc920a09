"""The server's own ways to find similar documents: `more_like_this`, and BM25 of the whole text."""

import heapq
import math
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from spsearch.analysis import Analyzer
from spsearch.analysis.words import words
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError
from spsearch.evaluation.comparison.cluster_index import ClusterIndex, DirectIndex
from spsearch.measure import hybrid
from spsearch.model.documents import TermVector, texts_of
from spsearch.model.results import Hit
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.own_fields import document_of, record_of
from spsearch.relevance.metrics import DEPTH
from spsearch.relevance.questions import Example

Parameters = Mapping[str, Any]

_TERM_SCORE = re.compile(r"weight\([^:]*:(.*) in \d+\)", re.DOTALL)


class BuiltinQuery(ABC):
    def __init__(self, server: ClusterIndex, *, weighted: bool = False) -> None:
        """`weighted` boosts each text field by its weight in the index."""
        self._server, self.weighted = server, weighted
        self._boosts = server.settings.field_weights if weighted else dict.fromkeys(server.fields, 1)

    @abstractmethod
    def clause(self, example: Example) -> Json: ...

    def hits(self, example: Example, *, with_documents: bool = True) -> list[str]:
        return self._server.ids(self._search(example, {"size": DEPTH, "_source": with_documents}))

    def explained(self, example: Example, k: int, filters: Sequence[Json] = ()) -> Sequence[Hit]:
        """The server's hits have no similarity, so it is NaN."""
        hits = self._search(example, {"size": k, "explain": True, "track_total_hits": False}, filters)
        return [
            Hit(id, hit["_score"], math.nan, document_of(hit), matched=_deciding_terms(hit["_explanation"]))
            for id, hit in zip(self._server.ids(hits), hits, strict=True)
        ]

    def _search(self, example: Example, body: Json, filters: Sequence[Json] = ()) -> list[Json]:
        clause = self.clause(example)
        query = {"bool": {"must": clause, "filter": filters}} if filters else clause
        return self._server.search({"query": query, **body})


class MoreLikeThis(BuiltinQuery):
    def __init__(self, server: ClusterIndex, parameters: Parameters, *, weighted: bool = False) -> None:
        super().__init__(server, weighted=weighted)
        self.parameters = parameters

    def clause(self, example: Example) -> Json:
        """The server itself leaves out an example that is given by id."""
        return self.like(self._server.address(example.id) if example.text is None else example.text)

    def like(self, example: Json | str) -> Json:
        shared = {"like": [example], **self.parameters}
        if not self.weighted:
            return {"more_like_this": {"fields": self._server.fields, **shared}}
        # Its `fields` take no boosts, so each field gets a query of its own.
        each = [{"fields": [field], **shared, "boost": boost} for field, boost in self._boosts.items()]
        return {"bool": {"should": [{"more_like_this": query} for query in each]}}

    def _search(self, example: Example, body: Json, filters: Sequence[Json] = ()) -> list[Json]:
        try:
            return super()._search(example, body, filters)
        except ServerError as error:
            # Deleted documents still count in a term's frequency. With many, its idf falls below 0, and
            # the server refuses that as a boost.
            if not self.parameters.get("boost_terms") or "boost" not in str(error):
                raise
        plain = MoreLikeThis(self._server, {**self.parameters, "boost_terms": 0}, weighted=self.weighted)
        return plain._search(example, body, filters)


class WholeText(BuiltinQuery):
    """A `match` of the example's text on every text field. Like Sp, it has to fetch the example first."""

    _server: DirectIndex

    def clause(self, example: Example) -> Json:
        if example.text is not None:
            plan = self._server.index.plan(text=example.text)
            return {"bool": self._matching(example.text, plan.examples[0] if plan else {})}
        found = record_of(self._server.fetch(example.id))
        text = "\n".join(map(str, texts_of(found.document, self._server.stored.text_paths)))
        return {"bool": {"must_not": {"ids": {"values": [example.id]}}, **self._matching(text, found.vector)}}

    def matches(self, text: str) -> list[Json]:
        return [{"match": {field: {"query": text, "boost": boost}}} for field, boost in self._boosts.items()]

    def _matching(self, text: str, vector: TermVector) -> Json:
        server, settings = self._server, self._server.settings
        # The vector leaves out markup, which the server counts.
        tokens = max(sum(vector.values()), len(text.split()), len(words(text)))
        if settings.binary:  # Its vectors hold only ones, and a `match` counts every repeat.
            analyzer = Analyzer(settings.analyzer or "standard", version=settings.analysis_version)
            counts = analyzer.vector([text])
            vector = {term: counts.get(term, 1) for term in vector}
        if tokens <= server.most_terms:
            should = self.matches(text)
        else:
            # A `match` makes a clause of every token. One clause a term, boosted by its count, scores alike.
            terms = self._weightiest(vector) if len(vector) > server.most_terms else list(vector)
            should = [
                {"term": {field: {"value": t, "boost": vector[t] * boost}}}
                for field, boost in self._boosts.items()
                for t in terms
            ]
        return {"should": should, "minimum_should_match": 1}

    def _weightiest(self, vector: TermVector) -> list[str]:
        """The terms that can add most to a score. One that only a single document has comes last."""
        stored = self._server.stored
        n, found = stored.state.totals.documents, histograms.read(stored, vector)

        def weight(term: str) -> float:
            df = min(found[term].documents, n) if term in found else 0
            return vector[term] * hybrid.idf(n, df) if df > 1 else df - 1

        return heapq.nlargest(self._server.most_terms, vector, key=weight)


def _deciding_terms(explanation: Json) -> tuple[str, ...]:
    """The terms in the server's explanation of a score, by what they add to it, largest first."""
    parts: dict[str, float] = defaultdict(float)
    nodes = [explanation]
    for node in nodes:
        if found := _TERM_SCORE.match(node["description"]):
            parts[found[1]] += node["value"]
        else:
            nodes += node.get("details", [])
    return tuple(sorted(parts, key=lambda term: -parts[term]))
