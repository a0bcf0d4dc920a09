"""The page's API: what it can request, and the JSON that it gets."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import orjson
import xxhash

from spsearch.browse import snippets
from spsearch.browse.catalog import Catalog
from spsearch.browse.display import Display, split_title
from spsearch.browse.judging import Judging
from spsearch.browse.marks import Marks, pasted
from spsearch.browse.rankings import Scope, rankings_of
from spsearch.cluster.wire import Json
from spsearch.errors import Error, UsageError
from spsearch.index.index import Index
from spsearch.index.learning.learn import MIN_EXAMPLES
from spsearch.index.learning.report import LearningReport
from spsearch.index.targets import is_server
from spsearch.model.documents import Document, as_id
from spsearch.model.learned import Learned
from spsearch.model.results import Hit, Part
from spsearch.model.where_text import parse_where
from spsearch.relevance import trec
from spsearch.relevance.questions import Example

T = TypeVar("T")

_MOST_HITS = 50
_WARM_UPS = 12  # A folder switches to its compiled kernels after ten searches.
_TERMS = 5  # As many as fit on a line of a column.
_LONGEST_TEXT = 20_000  # Characters of a text that the page shows: about eight pages.
_LEARNING_HELPS_FROM = 20  # Examples. The mean gain in benchmarks/marking.py then passes 1 point of nDCG@10.


class Api:
    """Each name in `ROUTES` is a method that takes the request's JSON. Many threads may call them."""

    ROUTES = ("about", "find", "random", "example", "check", "column", "pool", "mark", "score", "learn")

    def __init__(self, index: Index, marks: Marks, title_field: str | None = None) -> None:
        self._index, self._marks = index, marks
        self._display = Display(index.settings.text_fields, index.settings.id_field, title_field)
        self._catalog = Catalog(index, self._display)
        self._judging = Judging(index, marks)
        self._learning_lock = threading.Lock()
        self._last_report: LearningReport | None = None
        target = index.target if is_server(index.target) else Path(index.target).resolve()
        self.fingerprint = xxhash.xxh3_64_hexdigest(ascii([target, marks.path.resolve()]).encode())
        """Identifies the index and the file of marks, so that a tab left open on others is refused."""

    def start(self) -> None:
        """Get ready in the background, while the user finds the page and an example."""
        self._catalog.refresh()
        threading.Thread(target=self._warm_up, name="spsearch-warm-up", daemon=True).start()

    def close(self) -> None:
        self._catalog.close()

    def about(self, _: Json) -> Json:
        documents, rankings = self._catalog.refresh(), rankings_of(self._index)
        return {
            "fingerprint": self.fingerprint,
            "target": self._index.target,
            "documents": documents,
            "rankings": [{"name": name, "label": r.label, "about": r.about} for name, r in rankings.items()],
            "view": self._marks.last_view(),
        }

    def find(self, request: Json) -> Json:
        """`again` means that the page repeats a search, because the titles were being read."""
        catalog = self._catalog
        was_reading = catalog.is_reading  # If it ends during the search, the last titles were not searched.
        best, total = catalog.find(_argument(request, "typed", str), refresh=not request.get("again"))
        return {
            "found": [{"id": entry.id, "title": entry.title} for entry in best],
            "total": total,
            "read": len(catalog),
            "whole": catalog.has_all_titles,
            "reading": was_reading or catalog.is_reading,
        }

    def random(self, request: Json) -> Json:
        """In judging, this prefers an example that has no marks yet."""
        avoided = {trec.token(str(request.get("id") or ""))}
        if request.get("judge"):
            avoided.update(self._marks.grades())
        return {"id": self._catalog.random_id(avoided)}

    def example(self, request: Json) -> Json:
        example = _example(request)
        if example.text is not None:
            title, text = split_title(example.text)
            return {"id": None, "title": title, "text": _cut(text), "fields": []}
        document = self._index.get(example.id)
        fields = [(field, value) for field, value in self._display.fields(document) if value != example.id]
        return self._document(example.id, document) | {"fields": fields}

    def check(self, request: Json) -> Json:
        """Raise what is wrong with the filters, while the user can still correct them."""
        scope, example = _scope(request), _example_if_any(request) or pasted("a")
        self._index.like(**example.arguments, k=1, where=scope.where, filter=scope.filter, measure="sp")
        return {}

    def column(self, request: Json) -> Json:
        if (ranking := rankings_of(self._index).get(_argument(request, "ranking", str))) is None:
            raise UsageError("There is no such ranking here. Reload the page.")
        column = ranking.column(_example(request), _scope(request))
        hits = [self._hit(hit, column.hits) for hit in column.hits]
        return {"hits": hits, "notes": column.notes, "ms": 1000 * column.seconds}

    def pool(self, request: Json) -> Json:
        """Nothing in the answer tells where a hit came from, not even the passage that is shown."""
        example = _example(request)
        pooled, notes = self._judging.pool(example, _scope(request))
        grades, hits = self._marks.of(example), []
        for hit in pooled:
            related = None if (grade := grades.get(trec.token(hit.id))) is None else grade > 0
            hits.append(self._document(hit.id, hit.document) | {"related": related})
        return {"hits": hits, "notes": notes}

    def mark(self, request: Json) -> Json:
        related = None if request.get("related") is None else _argument(request, "related", bool)
        view = {"k": _scope(request).k, "where": request["where"]} if "k" in request else None
        self._marks.set(_example(request), as_id(_argument(request, "hit", str)), related, view)
        return {}

    def score(self, request: Json) -> Json:
        score = self._judging.score(_scope(request), _example_if_any(request))
        with_related_hit = sum(max(grades.values()) > 0 for grades in self._marks.grades().values())
        return asdict(score) | {
            "unfinished": [example.arguments for example in score.unfinished],
            "qrels": str(self._marks.path),
            "learning": {
                "examples": with_related_hit,
                "fewest": MIN_EXAMPLES,
                "helpsFrom": _LEARNING_HELPS_FROM,
                "hasWeights": self._index.settings.learned is not None,
                "report": self._last_report and self._last_report.to_json(),
            },
        }

    def learn(self, _: Json) -> Json:
        """Learn and store new weights. The fields that earlier weights read remain signals."""
        with self._learning_lock:
            earlier = self._index.settings.learned or Learned()
            self._last_report = self._index.learn(
                qrels=self._marks.path,
                signals=list(earlier.fields),
                vector_field=earlier.vector_field,
                title_field=earlier.title_field or self._display.title_field,
            )
        return {}

    def _document(self, id: str, document: Document) -> Json:
        title, text = self._display.title_and_text(document)
        original = self._display.original(document)
        return {"id": id, "title": title, "text": _cut(text), "original": original and _cut(original)}

    def _hit(self, hit: Hit, column: Sequence[Hit]) -> Json:
        title, text = self._display.title_and_text(hit.document)
        terms = (hit.matched or ())[:_TERMS]
        heading, passage = snippets.highlighted(title or hit.id, text, terms)
        return {
            "id": hit.id,
            "title": heading,
            "snippet": passage,
            "terms": terms,
            "signals": [(part.signal, part.share / hit.score) for part in _notable_signals(hit, column)],
            "score": hit.score,
            "similarity": hit.similarity,  # For more_like_this it is NaN, which is sent as null.
        }

    def _warm_up(self) -> None:
        """Load the compiled kernels, and prepare `related`, before a user waits for that."""
        with suppress(Error):  # The page's own requests get this error too, and show it.
            ids = [id for id, _ in islice(self._index.documents(), _WARM_UPS)]
            for measure in ("sp", "related"):
                self._index.like_each(ids=ids, measure=measure)


def _notable_signals(hit: Hit, column: Sequence[Hit]) -> list[Part]:
    """Under `learned`, the hit's strongest signal, and the two that most set it apart from the other hits.

    The three strongest would say little, since they are much the same for every hit.
    """
    parts = [part for part in hit.explanation or () if part.signal and part.share and part.term != "base"]

    def above_the_mean(part: Part) -> float:
        shares = (p.share for other in column for p in other.explanation or () if p.term == part.term)
        return part.share - sum(shares) / len(column)

    chosen = parts[:1] + sorted(parts[1:], key=above_the_mean, reverse=True)[:2]
    return sorted(chosen, key=lambda part: -part.share)


def _scope(request: Json) -> Scope:
    """A filter is what `--where` takes, or if it starts with a brace, what `--filter` takes."""
    k, filters = _argument(request, "k", int), sorted(map(str, _argument(request, "where", list)))
    if not 1 <= k <= _MOST_HITS:
        raise UsageError(f"The page shows 1 to {_MOST_HITS} hits, not {k}. Choose another number.")
    clauses = [_clause(each) for each in filters if each.startswith("{")]
    where = parse_where(each for each in filters if not each.startswith("{"))
    return Scope(k, where, {"bool": {"filter": clauses}} if clauses else None)


def _example(request: Json) -> Example:
    if request.get("text") is not None:
        return pasted(_argument(request, "text", str))
    return Example(as_id(_argument(request, "id", str)))


def _example_if_any(request: Json) -> Example | None:
    return None if request.get("id") is None and request.get("text") is None else _example(request)


def _argument(request: Json, name: str, kind: type[T]) -> T:
    if not isinstance(value := request.get(name), kind):
        raise UsageError(f"The request has no usable {name}. Check the page's address.")
    return value


def _clause(text: str) -> Any:
    try:
        return orjson.loads(text)
    except ValueError as error:
        raise UsageError(f"The filter {text!r:.60} is not JSON ({error}). Give one query clause.") from None


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
