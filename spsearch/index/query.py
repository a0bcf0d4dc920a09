"""The options of a query, which apply to each set of examples that it is run on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypedDict

from spsearch.model.arguments import listed
from spsearch.model.documents import Document, Record, TermVector, as_id
from spsearch.model.engine import Engine
from spsearch.model.results import Result
from spsearch.model.search import Search
from spsearch.model.where import Condition
from spsearch.ranking import pipeline
from spsearch.ranking.measures import MEASURES, Measure
from spsearch.ranking.page import page

Text = str | Mapping[str, int]
"""An example's text, or its ready-made term counts."""
Texts = Text | Iterable[Text] | None
Ids = str | int | Iterable[str | int] | None
Documents = Mapping[str, Any] | Iterable[Mapping[str, Any]] | None


class Options(TypedDict, total=False):
    """The keywords that `like` and `like_each` share. `QueryRunner` has their defaults."""

    where: Mapping[str, Any] | None
    filter: Mapping[str, Any] | None
    fast: bool
    measure: str | None
    unlike: Texts
    unlike_id: Ids
    stop_words: str | Iterable[str] | None
    include: bool
    min_similarity: float
    offset: int
    fields: str | Iterable[str] | None
    explain: bool


class Examples(NamedTuple):
    """The examples of one search: those given by id first, then texts, then documents."""

    ids: Sequence[str]
    vectors: Sequence[TermVector]
    documents: Sequence[Document] = ()
    """One for each vector, or none at all if every example is a text."""

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls([record.id], [record.vector], [record.document])


@dataclass(frozen=True, slots=True)
class Query:
    k: int
    measure: Measure = MEASURES["sp"]
    where: tuple[Condition, ...] = ()
    filter: Mapping[str, Any] | None = None
    fast: bool = False
    include: bool = False
    min_similarity: float = 0.0
    offset: int = 0
    fields: tuple[str, ...] | None = None
    explain: bool = False
    dropped: frozenset[str] = frozenset()
    """The terms that `unlike` and stop words take out of the examples."""

    def search(self, examples: Examples) -> Search | None:
        """Return None if no example has a term left."""
        vectors, ids, dropped = examples.vectors, frozenset(examples.ids), self.dropped
        if dropped or self.explain:
            vectors = [{t: count for t, count in vector.items() if t not in dropped} for vector in vectors]
        if not any(vectors):
            return None
        return Search(
            examples=vectors,
            k=self.offset + self.k,
            where=self.where,
            filter=self.filter,
            exclude=frozenset() if self.include else ids,
            min_similarity=self.min_similarity,
            fast=self.fast,
            detailed=self.explain,
            measure=self.measure.retriever,
            documents=self.fields != (),
            example_documents=examples.documents,
            example_ids=ids,
            explain=self.explain,
        )

    def results(self, engine: Engine, searches: Sequence[Search]) -> list[Result]:
        ranked = zip(searches, pipeline.rank(engine, self.measure, searches), strict=True)
        return [page(self.measure, search, top, self.offset, self.fields) for search, top in ranked]


def listed_ids(values: Ids) -> list[str]:
    return [as_id(value) for value in listed(values.keys() if isinstance(values, Mapping) else values)]
