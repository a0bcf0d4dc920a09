"""What the page can ask, and the JSON that it gets."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from typing import Any, TypeVar
from urllib.parse import unquote

import orjson

from spsearch.browse import snippets
from spsearch.browse.catalog import Catalog
from spsearch.browse.columns import Found, Scope
from spsearch.browse.display import Display, split
from spsearch.browse.judging import Judging
from spsearch.browse.marks import Marks, pasted
from spsearch.browse.rankings import rankings_of
from spsearch.errors import Error, UsageError
from spsearch.evaluation.comparison.systems import Example
from spsearch.index.index import Index
from spsearch.model.documents import as_id
from spsearch.relevance import trec

T = TypeVar("T")
Json = dict[str, Any]
ParseWhere = Callable[[Sequence[str]], Mapping[str, Any]]

_MOST_HITS = 50
_WARM_UPS = 12  # A folder takes to its compiled kernels after ten searches.
_TERMS = 5  # As many as fit on a line of a column.
_READ = 20_000  # Characters of a text that are sent to be read: about eight pages.


class Answers:
    """Each name in `QUESTIONS` is a method that takes what the page sent. Many threads may call them."""

    QUESTIONS = ("about", "find", "random", "example", "column", "pool", "mark", "score")

    def __init__(self, index: Index, marks: Marks, parse_where: ParseWhere, title_field: str | None) -> None:
        self._index, self._marks, self._parse_where = index, marks, parse_where
        self._display = Display(index.settings.text_fields, index.settings.id_field, title_field)
        self._catalog = Catalog(index, self._display)
        self._rankings = rankings_of(index)
        self._judging = Judging(index, self._rankings, marks)

    def start(self) -> None:
        """Get ready in the background, while the user finds the page and an example."""
        self._catalog.refresh()
        threading.Thread(target=self._warm_up, name="spsearch-warm-up", daemon=True).start()

    def close(self) -> None:
        self._catalog.close()

    def about(self, _: Json) -> Json:
        return {
            "target": self._index.target,
            "documents": self._catalog.refresh(),
            "rankings": [{"name": n, "label": r.label, "about": r.about} for n, r in self._rankings.items()],
        }

    def find(self, asked: Json) -> Json:
        catalog = self._catalog
        found = [entry._asdict() for entry in catalog.find(_field(asked, "typed", str))]
        return {"found": found, "read": len(catalog), "whole": catalog.whole, "reading": catalog.reading}

    def random(self, asked: Json) -> Json:
        """In judging, an example that has no marks yet."""
        avoided = {str(asked.get("id") or "")}
        if asked.get("judge"):
            avoided |= {id for query in self._marks.grades() for id in (query, unquote(query))}
        return {"id": self._catalog.any(avoided)}

    def example(self, asked: Json) -> Json:
        example = _example(asked)
        if example.text is not None:
            title, text = split(example.text)
            return {"id": None, "title": title, "text": _cut(text), "fields": []}
        document = self._index.get(example.id)
        title, text = self._display.parts(document)
        fields = [(field, value) for field, value in self._display.fields(document) if value != example.id]
        return {
            "id": example.id,
            "title": title,
            "text": _cut(text),
            "fields": fields,
        }

    def column(self, asked: Json) -> Json:
        if (ranking := self._rankings.get(_field(asked, "ranking", str))) is None:
            raise UsageError("There is no such ranking here. Reload the page.")
        column = ranking.column(_example(asked), self._scope(asked))
        return {"hits": [*map(self._hit, column.hits)], "notes": column.notes, "ms": 1000 * column.seconds}

    def pool(self, asked: Json) -> Json:
        """Nothing in it tells where a hit came from, not even the passage that is shown."""
        example = _example(asked)
        pooled, notes = self._judging.pool(example, self._scope(asked))
        grades, hits = self._marks.of(example), []
        for hit in pooled:
            title, text = self._display.parts(hit.document)
            related = None if (grade := grades.get(trec.token(hit.id))) is None else grade > 0
            hits.append({"id": hit.id, "title": title, "text": _cut(text), "related": related})
        return {"hits": hits, "notes": notes}

    def mark(self, asked: Json) -> Json:
        related = None if asked.get("related") is None else _field(asked, "related", bool)
        self._marks.set(_example(asked), as_id(_field(asked, "hit", str)), related)
        return {}

    def score(self, asked: Json) -> Json:
        score = self._judging.score(self._scope(asked))
        unfinished = [example.arguments for example in score.unfinished]
        return asdict(score) | {"unfinished": unfinished, "qrels": str(self._marks.path)}

    def _hit(self, hit: Found) -> Json:
        title, text = self._display.parts(hit.document)
        terms = hit.terms[:_TERMS]
        heading, passage = snippets.marked(title or hit.id, text, terms)
        return {
            "id": hit.id,
            "title": heading,
            "snippet": passage,
            "terms": terms,
            "score": hit.score,
            "similarity": hit.similarity,
        }

    def _scope(self, asked: Json) -> Scope:
        """A filter is what `--where` takes, or if it starts with a brace, what `--filter` takes."""
        k, filters = _field(asked, "k", int), _field(asked, "where", list)
        if not 1 <= k <= _MOST_HITS:
            raise UsageError(f"The page shows 1 to {_MOST_HITS} hits, not {k}. Choose another number.")
        filters = sorted(map(str, filters))
        clauses = [_clause(each) for each in filters if each.startswith("{")]
        clause = {"bool": {"filter": clauses}} if clauses else None
        return Scope(k, self._parse_where([each for each in filters if not each.startswith("{")]), clause)

    def _warm_up(self) -> None:
        """Load the compiled kernels, and have `related` measure the index, before a user waits for that."""
        with suppress(Error):  # The page's own requests meet it too, and show it.
            ids = [id for id, _ in islice(self._index.documents(), _WARM_UPS)]
            for measure in ("sp", "related"):
                self._index.like_each(ids=ids, measure=measure)


def _example(asked: Json) -> Example:
    if asked.get("text") is not None:
        return pasted(_field(asked, "text", str))
    return Example(as_id(_field(asked, "id", str)))


def _field(asked: Json, name: str, kind: type[T]) -> T:
    if not isinstance(value := asked.get(name), kind):
        raise UsageError(f"The request has no usable {name}. Check the page's address.")
    return value


def _clause(text: str) -> Any:
    try:
        return orjson.loads(text)
    except ValueError as error:
        raise UsageError(f"The filter {text!r:.60} is not JSON ({error}). Give one query clause.") from None


def _cut(text: str) -> str:
    return text if len(text) <= _READ else text[:_READ] + "…"
