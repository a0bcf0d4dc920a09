"""The server's own ways to find similar documents: `more_like_this`, and BM25 of the whole text."""

import heapq
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import cast

from spsearch.analysis import Analyzer
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, ServerError, UsageError
from spsearch.evaluation.comparison.systems import Example, Explained
from spsearch.evaluation.comparison.tuning import Parameters
from spsearch.evaluation.metrics import DEPTH
from spsearch.evaluation.relevance import labels_of
from spsearch.evaluation.report.findings import SHOWN_HITS
from spsearch.index.index import Index
from spsearch.measure import hybrid
from spsearch.model.documents import TermVector, texts_of
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.engine import OpenSearchEngine
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, ID, document_of, record_of
from spsearch.opensearch.writing.create import server_analyzes_alike

_CLAUSES = 1000  # A server allows 1,024 by default. The rest are for the example's id and an alias's filter.
_TERM_SCORE = re.compile(r"weight\([^:]*:(.*) in \d+\)", re.DOTALL)


class Server:
    """An index on a server, asked directly."""

    def __init__(self, index: Index) -> None:
        engine = cast(OpenSearchEngine, index.engine)
        self.index, self.view, self._name = index, engine.view, engine.location.name
        self.fields = list(self.view.settings.text_fields)
        self.most_terms = max(1, _CLAUSES // len(self.fields))
        self.analyzes_alike = server_analyzes_alike(self.view.settings)
        self.routings: dict[str, str] = {}
        if not self.view.settings.keep_text:
            raise UsageError(
                f"{index.target} keeps no text, and more_like_this and BM25 need it. "
                "Compare on an index that keeps its text, or run spsearch evaluate on the files."
            )

    def search(self, body: Json) -> list[Json]:
        reply = self.view.cluster.search(self._name, body, {"request_cache": "false"})
        return cast(list[Json], reply["hits"]["hits"])

    def fetch(self, id: str) -> Json:
        for hit in self.search({"query": {"ids": {"values": [id]}}, "size": 1}):
            return hit
        raise NotFoundError(f"{id!r} left {self.index.target} during the comparison. Run it again.")

    def labels(self, field: str) -> Iterator[tuple[str, frozenset[str]]]:
        body = {"query": HAS_VECTOR, "sort": [ID], "_source": [field, f"{OWN_FIELD}.aside"]}
        for hit in chain.from_iterable(self.view.cluster.pages(self._name, body)):
            yield hit["_id"], labels_of(document_of(hit), field)

    def prepare(self, examples: Sequence[Example]) -> None:
        """Make sure that the server can read the examples, or its queries would lose by finding nothing."""
        for hit in (self.fetch(example.id) for example in examples if example.text is None):
            if any(isinstance(text, Mapping) for text in texts_of(document_of(hit), self.view.text_paths)):
                raise UsageError(
                    f"Document {hit['_id']!r} holds ready-made counts, and the server's queries need text. "
                    "Run spsearch evaluate on the files."
                )
            if "_routing" in hit:
                self.routings[hit["_id"]] = hit["_routing"]


class _Query(ABC):
    def __init__(self, server: Server) -> None:
        self._server = server

    @abstractmethod
    def clause(self, example: Example) -> Json: ...

    def hits(self, example: Example, *, with_documents: bool = True) -> list[str]:
        return [hit["_id"] for hit in self._search(example, {"size": DEPTH, "_source": with_documents})]

    def explained(self, example: Example) -> list[Explained]:
        hits = self._search(example, {"size": SHOWN_HITS, "explain": True})
        return [Explained(hit["_id"], document_of(hit), _terms(hit["_explanation"])) for hit in hits]

    def _search(self, example: Example, body: Json) -> list[Json]:
        return self._server.search({"query": self.clause(example), **body})


class MoreLikeThis(_Query):
    def __init__(self, server: Server, parameters: Parameters) -> None:
        super().__init__(server)
        self._parameters = parameters

    def clause(self, example: Example) -> Json:
        """The server itself leaves out an example that is given by id."""
        document = {"_index": self._server.view.index, "_id": example.id}
        if example.id in self._server.routings:
            document["routing"] = self._server.routings[example.id]
        like = document if example.text is None else example.text
        return {"more_like_this": {"fields": self._server.fields, "like": [like], **self._parameters}}

    def _search(self, example: Example, body: Json) -> list[Json]:
        try:
            return super()._search(example, body)
        except ServerError as error:
            # Deleted documents still count in a term's frequency. With many, its idf falls below 0, and
            # the server refuses that as a boost.
            if not self._parameters.get("boost_terms") or "boost" not in str(error):
                raise
        return MoreLikeThis(self._server, {**self._parameters, "boost_terms": 0})._search(example, body)


class WholeText(_Query):
    """A `match` of the example's text on every text field. Like Sp, it has to fetch the example first."""

    def clause(self, example: Example) -> Json:
        if example.text is not None:
            plan = self._server.index.plan(text=example.text)
            return {"bool": self._matching(example.text, plan.examples[0] if plan else {})}
        found = record_of(self._server.fetch(example.id))
        text = "\n".join(map(str, texts_of(found.document, self._server.view.text_paths)))
        return {"bool": {"must_not": {"ids": {"values": [example.id]}}, **self._matching(text, found.vector)}}

    def _matching(self, text: str, vector: TermVector) -> Json:
        server, view = self._server, self._server.view
        tokens = sum(vector.values())
        if view.settings.binary:  # Its vectors do not say how long a text is.
            own = Analyzer(view.settings.analyzer or "standard").vector([text])
            tokens, vector = max(tokens, sum(own.values())), {t: own.get(t, 1) for t in vector}
        if tokens <= server.most_terms:
            should: list[Json] = [{"match": {field: text}} for field in server.fields]
        else:
            # A `match` makes a clause of every token. One clause a term, boosted by its count, scores alike.
            terms = self._weightiest(vector) if len(vector) > server.most_terms else list(vector)
            should = [{"term": {f: {"value": t, "boost": vector[t]}}} for f in server.fields for t in terms]
        return {"should": should, "minimum_should_match": 1}

    def _weightiest(self, vector: TermVector) -> list[str]:
        """The terms that can add most to a score. One that only a single document has comes last."""
        view = self._server.view
        n, found = view.state.totals.documents, histograms.read(view, vector)

        def weight(term: str) -> float:
            df = min(found[term].documents, n) if term in found else 0
            return vector[term] * hybrid.idf(n, df) if df > 1 else df - 1

        return heapq.nlargest(self._server.most_terms, vector, key=weight)


def _terms(explanation: Json) -> list[str]:
    parts: dict[str, float] = defaultdict(float)
    nodes = [explanation]
    for node in nodes:
        if found := _TERM_SCORE.match(node["description"]):
            parts[found[1]] += node["value"]
        else:
            nodes += node.get("details", [])
    return sorted(parts, key=lambda term: -parts[term])
