"""`spsearch neighbors`, `duplicates` and `classify`."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from spsearch.cli.options import ConnectionOptions, Measure, Target, Where
from spsearch.cli.output import notify, progress_bar, write_rows
from spsearch.cli.reading import ReadOptions
from spsearch.errors import UsageError
from spsearch.index.index import Index
from spsearch.index.jobs import Classification
from spsearch.model.documents import Document, texts_of, values_at
from spsearch.model.results import Result
from spsearch.model.settings import Settings
from spsearch.model.where import as_text
from spsearch.model.where_text import parse_where

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
_NEIGHBOR_COLUMNS = ("id", "rank", "neighbor", "score", "similarity")


@dataclass(frozen=True)
class RowOptions:
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a file: JSON Lines if .jsonl, else CSV."),
    ] = None
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON Lines, not CSV.")] = False

    def write(self, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
        named = self.output is not None and self.output.suffix.lower() in _JSON_SUFFIXES
        write_rows(rows, columns, self.output, as_json=self.as_json or named)


def neighbors(
    target: Target,
    *,
    k: Annotated[int, typer.Option("-k", min=1, metavar="N", help="Hits for each document.")] = 10,
    where: Where = None,
    min_similarity: Annotated[
        float, typer.Option(min=0, max=1, metavar="X", help="Leave out hits below this similarity.")
    ] = 0.0,
    fast: Annotated[
        bool, typer.Option("--fast", help="On a server, trade a little recall for speed.")
    ] = False,
    measure: Measure = None,
    field: Annotated[
        list[str] | None,
        typer.Option("--field", metavar="FIELD", help="Add this field of each neighbour. Repeatable."),
    ] = None,
    grouped: Annotated[
        bool, typer.Option("--grouped", help="Write one JSON object, from each id to its neighbours.")
    ] = False,
    rows: RowOptions,
    server: ConnectionOptions,
) -> None:
    """List the top hits of every document, as for a table of related articles."""
    # A field keeps its name, unless one of our own columns has it.
    fields = {f"neighbor_{name}" if name in _NEIGHBOR_COLUMNS else name: name for name in field or ()}
    with server.open(target) as index, progress_bar("Searching", _total(index, where)) as progress:
        found = index.neighbors(
            k,
            where=parse_where(where),
            min_similarity=min_similarity,
            fast=fast,
            measure=measure,
            fields=list(fields.values()),
            progress=progress,
        )
        lists = _neighbor_lists(found, fields, is_filtered=bool(where))
        if grouped:  # `map` is lazy, so that a bad --output fails before the search.
            write_rows(map(dict, [lists]), (), rows.output, as_json=True)
        else:
            flat = (
                {"id": id, "rank": rank, "neighbor": neighbor.pop("id"), **neighbor}
                for id, some in lists
                for rank, neighbor in enumerate(some, 1)
            )
            rows.write(flat, (*_NEIGHBOR_COLUMNS, *fields))


def _neighbor_lists(
    found: Iterable[tuple[str, Result]], fields: Mapping[str, str], *, is_filtered: bool
) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Stream each document's neighbours. At the end, say why if there were none, or a field had no value."""
    has_hits, reason, unseen = False, None, set(fields)
    for id, hits in found:
        neighbors = [
            {"id": hit.id, "score": hit.score, "similarity": hit.similarity}
            | {column: _value(hit.document, name) for column, name in fields.items()}
            for hit in hits
        ]
        has_hits, reason = has_hits or bool(hits), reason or hits.reason
        unseen = {column for column in unseen if all(each[column] is None for each in neighbors)}
        yield id, neighbors
    if has_hits and unseen:
        notify(f"warning: No neighbour has a value for {fields[min(unseen)]!r}. Check its name.")
    elif not has_hits and (reason or not is_filtered):  # The job itself says when nothing passes a filter.
        notify(f"warning: No document has a neighbour. {reason or 'The index is empty.'}")


def _value(document: Document, field: str) -> Any:
    return document[field] if field in document else _one_or_all(list(values_at(document, field)))


def _one_or_all(values: Sequence[Any]) -> Any:
    return values if len(values) > 1 else next(iter(values), None)


def duplicates(
    target: Target,
    *,
    min_similarity: Annotated[
        float, typer.Option(min=0, max=1, metavar="X", help="Group at or above this. 1 means exact copies.")
    ] = 0.8,
    key_field: Annotated[
        str | None,
        typer.Option(
            metavar="FIELD", help="Join equal values, such as a DOI, and keep different ones apart."
        ),
    ] = None,
    where: Where = None,
    measure: Measure = None,
    rows: RowOptions,
    server: ConnectionOptions,
) -> None:
    """List the groups of documents that are copies or near copies."""

    def members() -> Iterator[dict[str, Any]]:  # Lazy, so that a bad --output fails before the search.
        with server.open(target) as index, progress_bar("Searching", _total(index, where)) as progress:
            groups = index.duplicates(
                min_similarity,
                where=parse_where(where),
                measure=measure,
                key_field=key_field,
                progress=progress,
            )
        notify(f"Groups: {len(groups):,}. Documents in them: {sum(map(len, groups)):,}.")
        if not groups:
            apart = f", apart from any whose {key_field} differs" if key_field else ""
            notify(f"No two documents have a similarity of {min_similarity:g} or more{apart}.")
        for number, group in enumerate(groups, 1):
            yield from ({"group": number, **asdict(member)} for member in group)

    rows.write(members(), ("group", "id", "closest", "similarity"))


def classify(
    target: Target,
    files: Annotated[list[str] | None, typer.Argument(metavar="FILE", help="Documents to label.")] = None,
    *,
    text: Annotated[list[str] | None, typer.Option(metavar="TEXT", help="A text to label.")] = None,
    id: Annotated[list[str] | None, typer.Option("--id", metavar="ID", help="A document to label.")] = None,
    label_field: Annotated[str, typer.Option(metavar="FIELD", help="The index's field of labels.")] = "label",
    k: Annotated[int, typer.Option("-k", min=1, metavar="N", help="Labelled hits that vote.")] = 5,
    where: Where = None,
    measure: Measure = None,
    rows: RowOptions,
    reading: ReadOptions,
    server: ConnectionOptions,
) -> None:
    """Label texts by a vote of their nearest labelled documents. With none given, label the index's own."""
    if sum(map(bool, (files, text, id))) > 1:
        raise UsageError("There are several kinds of thing to label. Give only files, --text or --id.")
    names = deque(str(number) for number, _ in enumerate(text or (), 1))
    known = correct = 0

    def labelled(found: Iterable[Classification]) -> Iterator[dict[str, Any]]:
        nonlocal known, correct
        for each in found:
            known += bool(each.known)
            correct += each.label is not None and as_text(each.label) in map(as_text, each.known)
            yield {
                "id": each.id or names.popleft(),
                "label": each.label,
                "votes": {str(label): votes for label, votes in each.votes.items()},
                "known": _one_or_all(each.known),
            }

    with server.open(target) as index:
        with progress_bar("Labelling", None if files or text or id else _total(index, where)) as progress:
            found = index.classify(
                _texts_in(files, reading, index.settings, names) if files else text or None,
                k,
                ids=id or None,
                label_field=label_field,
                where=parse_where(where),
                measure=measure,
                progress=progress,
            )
            rows.write(labelled(found), ("id", "label", "votes", "known"))
        if known:
            notify(f"The vote gave the known label for {correct:,} of {known:,} ({correct / known:.1%}).")


def _texts_in(files: list[str], reading: ReadOptions, settings: Settings, ids: deque[str]) -> Iterator[Any]:
    """Stream each document's text, with its fields' weights, and add its id to `ids`."""
    finds_own_fields = settings.text_fields == ("text",) or reading.text_field
    into = None if finds_own_fields else replace(settings, id_field="id")
    reader, weights = reading.reader(files, into=into, notify=notify), settings.field_weights
    reader.read_for(settings)
    for document in reader:
        ids.append(document[reader.id_field])
        parts = [
            part for name in reader.text_fields for part in texts_of(document, [name]) * weights.get(name, 1)
        ]
        yield "\n".join(map(str, parts)) if settings.attached else parts


def _total(index: Index, where: Where) -> int | None:
    return None if where else len(index)
