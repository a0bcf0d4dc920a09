"""Jobs over a whole index. Each streams the documents past batched searches, so it runs on any engine."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spsearch.errors import NotFoundError, UsageError
from spsearch.index.groups import Duplicate, Groups
from spsearch.index.query import Examples, Query
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, TermVector, values_at
from spsearch.model.engine import Engine, Progress, ServerEngine
from spsearch.model.results import Result
from spsearch.model.where import FILTER_ADVICE, Range, Scalar

Run = Callable[[Query, Sequence[Examples]], list[Result]]
"""Runs one query's options on each of a batch of examples."""

BATCH = 256
"""Queries given to an engine at once: enough to fill every core, few enough to hold."""
_FIRST_K, _WIDENING = 8, 8  # Most documents have no duplicate, and a few have thousands.


@dataclass(frozen=True, slots=True)
class Classification:
    id: str | None
    """None when the example is a text."""
    label: Scalar | None
    """The commonest among the nearest labelled documents; in a tie, the nearest. None with no hits."""
    votes: Mapping[Scalar, int]
    """Winner first."""
    known: tuple[Scalar, ...] = ()
    """The labels that the document itself has. They do not vote."""


def neighbors(
    engine: Engine, run: Run, query: Query, progress: Progress | None
) -> Iterator[tuple[str, Result]]:
    for batch in _batches(_passing(engine, query), progress):
        yield from zip((record.id for record in batch), run(query, _examples(batch)), strict=True)


def duplicates(
    engine: Engine,
    run: Run,
    least: float,
    measure: str,
    where: Mapping[str, Any] | None,
    progress: Progress | None,
    key_field: str | None,
) -> list[tuple[Duplicate, ...]]:
    def query(k: int) -> Query:
        return Query.parse(k, where=where, measure=measure, min_similarity=least, fields=())

    if not query(_FIRST_K).min_similarity:
        raise UsageError("min_similarity is 0, which any shared word reaches. Give more, such as 0.8.")
    groups = Groups()
    if key_field is not None:
        groups.join_by_key(engine.scan(query(_FIRST_K).where), key_field)
    for batch in _batches(_passing(engine, query(_FIRST_K)), progress):
        pending, k = batch, _FIRST_K
        while pending:
            # Copies have the same hits, so once one is known to have many, it searches for them all.
            pending = [
                record for record in pending if not groups.joins_copy(record, has_many_hits=k > _FIRST_K)
            ]
            results = run(query(k), _examples(pending))
            for record, result in zip(pending, results, strict=True):
                for hit in result:
                    groups.link(record.id, hit.id, hit.similarity)
            pending = [record for record, result in zip(pending, results, strict=True) if len(result) == k]
            k *= _WIDENING
    return groups.listed()


def classify(
    engine: Engine,
    run: Run,
    examples: Iterable[Record | TermVector] | None,
    query: Query,
    label_field: str,
    progress: Progress | None,
) -> Iterator[Classification]:
    """With no examples, every document that passes the query's `where` is one."""
    if not isinstance(label_field, str) or label_field in engine.settings.text_fields:
        raise UsageError(f"{label_field!r} cannot hold labels. Name a field that is not a text field.")
    among = " that passes the filters" if query.where else ""
    examples = engine.scan(query.where) if examples is None else examples
    if engine.settings.attached and isinstance(engine, ServerEngine):
        query = replace(query, filter={"exists": {"field": label_field}})
    else:
        query = replace(query, where=(*query.where, Range(label_field, (("gt", ""),))))
    if not any(_labels(record.document, label_field) for record in engine.scan(query.where)):
        raise NotFoundError(
            f"No document in {engine.target}{among} has a value for {label_field!r}. "
            "Name the labels' field with --label-field, or label_field= in Python."
        )

    def vote(example: Record | TermVector, result: Result) -> Classification:
        votes = dict(
            Counter(each for hit in result for each in _labels(hit.document, label_field)).most_common()
        )
        if isinstance(example, Record):
            return Classification(
                example.id, next(iter(votes), None), votes, _labels(example.document, label_field)
            )
        return Classification(None, next(iter(votes), None), votes)

    batches = _batches(examples, progress)
    return (each for batch in batches for each in map(vote, batch, run(query, _examples(batch))))


def _passing(engine: Engine, query: Query) -> Iterator[Record]:
    """Stream the documents that a job works on, and say why if there are none."""
    record = None
    for record in engine.scan(query.where):
        yield record
    if record is None and query.where:
        warnings.warn(f"No document passes the filter. {FILTER_ADVICE}", stacklevel=4)


def _batches(items: Iterable[Any], progress: Progress | None) -> Iterator[list[Any]]:
    for batch in batched(items, BATCH):
        yield batch
        if progress:
            progress(len(batch))


def _examples(batch: Iterable[Record | TermVector]) -> list[Examples]:
    return [Examples.of(e) if isinstance(e, Record) else Examples((), [e]) for e in batch]


def _labels(document: Document, field: str) -> tuple[Scalar, ...]:
    found = (value for value in values_at(document, field) if value != "" and not isinstance(value, dict))
    return tuple(dict.fromkeys(found))
