"""The server's own `more_like_this`, with its defaults, asked what the other rankings are asked."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import cast

from spsearch.browse.columns import Column, ColumnHit, Scope
from spsearch.cluster.clauses import any_of
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Location, describe_all
from spsearch.cluster.wire import Json
from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis, Server, deciding_terms
from spsearch.evaluation.comparison.searched import Followed
from spsearch.index.index import Index
from spsearch.mirroring import MirrorEngine
from spsearch.model.where import Condition, NoneOf, OneOf, tags_of
from spsearch.opensearch.engine import OpenSearchEngine
from spsearch.opensearch.query.filters import filters
from spsearch.opensearch.storage.own_fields import document_of
from spsearch.relevance.questions import Example

_NOTHING: Json = {"match_none": {}}


def builtin_of(index: Index) -> "Builtin | None":
    """None where there is no server, or where it has no text to rank by. This sends no request."""
    if isinstance(index.engine, MirrorEngine):
        return _Mirrored(index)
    return _Own(index) if isinstance(index.engine, OpenSearchEngine) and index.settings.keep_text else None


class Builtin(ABC):
    label, about = "more_like_this", "The server's own, with its defaults"

    def __init__(self, index: Index) -> None:
        self._index = index

    def column(self, example: Example, scope: Scope) -> Column:
        where: Sequence[Condition] | None = ()
        if scope.where:  # Take the conditions from a plan, so that ranges mean what they mean to `like`.
            plan = self._index.plan(**example.arguments, where=scope.where)
            where = plan.where if plan else None
        clause, *passing = [_NOTHING] if where is None else self._clauses(example, where)
        query = {"bool": {"must": clause, "filter": [*passing, *filter(None, [scope.filter])]}}
        body = {"query": query, "size": scope.k, "explain": True, "track_total_hits": False}
        location: Location = cast(MirrorEngine | OpenSearchEngine, self._index.engine).location
        started = time.perf_counter()
        hits = location.cluster.search(location.name, body)["hits"]["hits"]
        seconds = time.perf_counter() - started
        found = [
            ColumnHit(id, document_of(hit), hit["_score"], None, deciding_terms(hit["_explanation"]))
            for id, hit in zip(self._ids(hits), hits, strict=True)
        ]
        reason = (
            f"The server found nothing{' that passes the filters' if scope.where or scope.filter else ''}. "
            "By default it uses only terms that occur twice in the example, and in five documents."
        )
        return Column(found, [] if found else [reason], seconds)

    @abstractmethod
    def _clauses(self, example: Example, where: Sequence[Condition]) -> list[Json]:
        """The `more_like_this`, and then the filters."""

    def _ids(self, hits: Sequence[Json]) -> list[str]:
        return [hit["_id"] for hit in hits]


class _Own(Builtin):
    def _clauses(self, example: Example, where: Sequence[Condition]) -> list[Json]:
        server = Server(self._index)  # It is made for each request, since an alias may have moved.
        server.prepare([example])
        return [MoreLikeThis(server, {}).clause(example), *filters(server.view, where)]


class _Mirrored(Builtin):
    """It asks the indices that the mirror follows, where a document may have another id."""

    @property
    def _mirror(self) -> MirrorEngine:
        return cast(MirrorEngine, self._index.engine)

    def _clauses(self, example: Example, where: Sequence[Condition]) -> list[Json]:
        clause = MoreLikeThis(Followed(self._index), {}).clause(example)
        mappings = [each.mapping for each in describe_all(self._mirror.location)] if where else []
        return [clause, *(self._filter(condition, mappings) for condition in where)]

    def _ids(self, hits: Sequence[Json]) -> list[str]:
        return Followed(self._index).ids(hits)

    def _filter(self, condition: Condition, mappings: Sequence[Mapping]) -> Json:
        if isinstance(condition, NoneOf):
            if not any(condition.field in each.fields for each in mappings):
                return {"match_all": {}}
            return {"bool": {"must_not": self._filter(condition.excluded, mappings)}}
        mapping = next((each for each in mappings if condition.field in each.fields), mappings[0])
        field = mapping.exact_field(condition.field)
        if isinstance(condition, OneOf):
            return any_of(field, condition.values)
        if mapping.fields[field].get("type") != "keyword" or isinstance(condition.limits[0][1], str):
            return {"range": {field: dict(condition.limits)}}
        # The server would compare these numbers as text, so it is given the values that pass in the mirror.
        low, high = condition.tag_range()
        values = self._mirror.columns.values(condition.field)
        return any_of(
            field, [v for v in values if any(low <= tag < high for tag in tags_of({condition.field: v}, ()))]
        )
