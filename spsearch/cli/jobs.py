"""`spsearch neighbors`, `duplicates` and `classify`."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from spsearch.cli.options import ConnectionOptions, Measure, Target, Where
from spsearch.cli.output import notify, progress_bar, write_rows
from spsearch.cli.reading import ReadOptions
from spsearch.errors import UsageError
from spsearch.index.index import Index
from spsearch.index.jobs import Classification
from spsearch.model.documents import texts_of
from spsearch.model.where_text import parse_where

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")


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
    rows: RowOptions,
    connection: ConnectionOptions,
) -> None:
    """List the top hits of every document, as for a table of related articles."""
    with connection.open(target) as index, progress_bar("Searching", _total(index, where)) as progress:
        found = index.neighbors(
            k,
            where=parse_where(where),
            min_similarity=min_similarity,
            fast=fast,
            measure=measure,
            progress=progress,
        )
        columns = ("id", "rank", "neighbor", "score", "similarity")
        values = (
            (id, rank, hit.id, hit.score, hit.similarity)
            for id, hits in found
            for rank, hit in enumerate(hits, 1)
        )
        rows.write((dict(zip(columns, row, strict=True)) for row in values), columns)


def duplicates(
    target: Target,
    *,
    min_similarity: Annotated[
        float, typer.Option(min=0, max=1, metavar="X", help="Group at or above this. 1 means exact copies.")
    ] = 0.8,
    where: Where = None,
    measure: Measure = None,
    rows: RowOptions,
    connection: ConnectionOptions,
) -> None:
    """List the groups of documents that are copies or near copies."""

    def members() -> Iterator[dict[str, Any]]:  # Lazy, so that a bad --output fails before the search.
        with connection.open(target) as index, progress_bar("Searching", _total(index, where)) as progress:
            groups = index.duplicates(
                min_similarity, where=parse_where(where), measure=measure, progress=progress
            )
        notify(f"Groups: {len(groups):,}. Documents in them: {sum(map(len, groups)):,}.")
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
    connection: ConnectionOptions,
) -> None:
    """Label texts by a vote of their nearest labelled documents. With none given, label the index's own."""
    if sum(map(bool, (files, text, id))) > 1:
        raise UsageError("There are several kinds of thing to label. Give only files, --text or --id.")
    names: deque[str] = deque()

    def texts(index: Index) -> Iterator[Any]:
        for number, given in enumerate(text or (), 1):
            names.append(str(number))
            yield given
        if files:
            own, weights = index.settings.text_fields, index.settings.field_weights
            reader = reading.reader(files, text_fields=() if own == ("text",) else own, notify=notify)
            for document in reader:
                names.append(document[reader.id_field])
                parts = [
                    part
                    for name in reader.text_fields
                    for part in texts_of(document, [name]) * weights.get(name, 1)
                ]
                yield "\n".join(map(str, parts)) if index.settings.attached else parts

    with connection.open(target) as index:
        with progress_bar("Labelling", None if files or text or id else _total(index, where)) as progress:
            found = index.classify(
                texts(index) if files or text else None,
                k,
                ids=id or None,
                label_field=label_field,
                where=parse_where(where),
                measure=measure,
                progress=progress,
            )
            agreed = [0, 0]
            rows.write(_label_rows(found, names, agreed), ("id", "label", "votes", "known"))
        if checked := sum(agreed):
            notify(
                f"The vote gave the known label for {agreed[1]:,} of {checked:,} ({agreed[1] / checked:.1%})."
            )


def _label_rows(
    found: Iterable[Classification], names: deque[str], agreed: list[int]
) -> Iterator[dict[str, Any]]:
    """`agreed` counts the documents with a known label whose vote was wrong, and then right."""
    for each in found:
        agreed[each.label in each.known] += bool(each.known)
        yield {
            "id": each.id or names.popleft(),
            "label": each.label,
            "votes": {str(label): votes for label, votes in each.votes.items()},
            "known": each.known if each.known[1:] else next(iter(each.known), None),
        }


def _total(index: Index, where: Where) -> int | None:
    return None if where else len(index)
