"""Jobs over a whole index. Each streams the documents past batched searches, so it runs on any engine."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from spsearch.errors import NotFoundError, UsageError
from spsearch.index.examples import BATCH
from spsearch.index.groups import Duplicate, Groups
from spsearch.index.query import Examples, Query
from spsearch.index.runner import QueryRunner
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, values_at
from spsearch.model.engine import Engine, Progress
from spsearch.model.results import Result
from spsearch.model.where import FILTER_ADVICE, Range, Scalar, as_text

T = TypeVar("T")

_FIRST_K, _K_FACTOR = 8, 8  # Most documents have no duplicate, and a few have thousands.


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


def neighbors(runner: QueryRunner, query: Query, progress: Progress | None) -> Iterator[tuple[str, Result]]:
    for batch in _batches(_passing(runner.engine, query), progress):
        results = runner.run(query, [Examples.of(record) for record in batch])
        yield from zip((record.id for record in batch), results, strict=True)


def duplicates(
    runner: QueryRunner, query: Query, key_field: str | None, progress: Progress | None
) -> list[tuple[Duplicate, ...]]:
    """The query's `k` is ignored: each document asks for more hits until it has them all."""
    if not query.min_similarity:
        raise UsageError("min_similarity is 0, which any shared word reaches. Give more, such as 0.8.")
    groups = Groups()
    if key_field is not None:
        groups.join_by_key(runner.engine.scan(query.where), key_field)
    for pending in _batches(_passing(runner.engine, query), progress):
        k = _FIRST_K
        while pending:
            # Exact copies have the same hits. Where those are many, only the first copy is searched for.
            pending = [
                record for record in pending if not groups.link_if_copy(record, has_many_hits=k > _FIRST_K)
            ]
            results = runner.run(replace(query, k=k), [Examples.of(record) for record in pending])
            for record, result in zip(pending, results, strict=True):
                for hit in result:
                    groups.link(record.id, hit.id, hit.similarity)
            pending = [record for record, result in zip(pending, results, strict=True) if len(result) == k]
            k *= _K_FACTOR
    return groups.finish()


def classify(
    runner: QueryRunner,
    query: Query,
    examples: Iterable[Examples] | None,
    label_field: str,
    progress: Progress | None,
) -> Iterator[Classification]:
    """With no examples, every document that passes the query's `where` is one."""
    engine = runner.engine
    if not isinstance(label_field, str) or label_field in engine.settings.text_fields:
        raise UsageError(f"{label_field!r} cannot hold labels. Name a field that is not a text field.")
    if runner.filters_by_mapping:
        labelled = replace(query, filter={"exists": {"field": label_field}})
    else:
        labelled = replace(query, where=(*query.where, Range(label_field, (("gt", ""),))))
    if not any(_labels(record.document, label_field) for record in engine.scan(labelled.where)):
        among = " that passes the filters" if query.where else ""
        raise NotFoundError(
            f"No document in {engine.target}{among} has a value for {label_field!r}. "
            "Name the labels' field with --label-field, or label_field= in Python."
        )

    def vote(example: Examples, result: Result) -> Classification:
        labels = [label for hit in result for label in _labels(hit.document, label_field)]
        # As in a filter, 7 and "7" are one label. It is returned as the nearest hit has it.
        by_text = {as_text(label): label for label in reversed(labels)}
        votes = {by_text[text]: count for text, count in Counter(map(as_text, labels)).most_common()}
        winner = next(iter(votes), None)
        if not example.ids:
            return Classification(None, winner, votes)
        return Classification(example.ids[0], winner, votes, _labels(example.documents[0], label_field))

    batches = _batches(map(Examples.of, engine.scan(query.where)) if examples is None else examples, progress)
    return (each for batch in batches for each in map(vote, batch, runner.run(labelled, batch)))


def _passing(engine: Engine, query: Query) -> Iterator[Record]:
    """Stream the documents that a job works on, and say why if there are none."""
    record = None
    for record in engine.scan(query.where):
        yield record
    if record is None and query.where:
        warnings.warn(f"No document passes the filter. {FILTER_ADVICE}", stacklevel=4)


def _batches(items: Iterable[T], progress: Progress | None) -> Iterator[list[T]]:
    for batch in batched(items, BATCH):
        yield batch
        if progress:
            progress(len(batch))


def _labels(document: Document, field: str) -> tuple[Scalar, ...]:
    found = (value for value in values_at(document, field) if value != "" and not isinstance(value, dict))
    return tuple(dict.fromkeys(found))
