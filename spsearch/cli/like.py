"""`spsearch like` and `spsearch clause`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from spsearch.cli.options import AsJson, ConnectionOptions, Measure, Target, Url, Where
from spsearch.cli.output import notify, print_json, print_table, say
from spsearch.errors import InputError, UsageError
from spsearch.index.query import Options
from spsearch.model.documents import Document, texts_of
from spsearch.model.results import Hit, Part, Result
from spsearch.model.settings import Settings
from spsearch.model.where_text import parse_where
from spsearch.model.wording import snippet
from spsearch.ranking.measures import MEASURES

_TERMS_SHOWN = 30  # The most terms in one list of an explanation. --json has them all.


def _repeatable(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help} Repeatable.")


@dataclass(frozen=True)
class QueryOptions:
    id: Annotated[list[str] | None, _repeatable("--id", "ID", "An example in the index.")] = None
    text: Annotated[list[str] | None, _repeatable("--text", "TEXT", "An example's text.")] = None
    file: Annotated[list[Path] | None, _repeatable("--file", "FILE", "A file, or -, as an example.")] = None
    document: Annotated[
        list[Path] | None,
        _repeatable("--document", "FILE", "A JSON object with a document's fields, or -, as an example."),
    ] = None
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The files' text encoding.")] = None
    where: Where = None
    filter: Annotated[str | None, typer.Option(metavar="JSON", help="Any query clause, on a server.")] = None
    unlike: Annotated[list[str] | None, _repeatable("--unlike", "TEXT", "Ignore this text's terms.")] = None
    unlike_id: Annotated[
        list[str] | None, _repeatable("--unlike-id", "ID", "Ignore this document's terms.")
    ] = None
    stop_word: Annotated[list[str] | None, _repeatable("--stop-word", "WORD", "Ignore this word.")] = None
    include: Annotated[bool, typer.Option("--include", help="Let examples given by id be hits.")] = False
    min_similarity: Annotated[float, typer.Option(help="Leave out weaker hits. From 0 to 1.")] = 0.0

    def texts(self, settings: Settings) -> list[str]:
        """A file is read by the index's version of the analysis, as its documents were."""
        if not self.file:
            return list(self.text or ())
        from spsearch.readers import read_text

        read = (read_text(path, self.encoding, version=settings.analysis_version) for path in self.file)
        return [*(self.text or ()), *read]

    def documents(self) -> list[Document]:
        return [_document(path, self.encoding) for path in self.document or ()]

    def options(self) -> Options:
        if not (self.id or self.text or self.file or self.document):
            raise UsageError("There is no example. Give --id, --text, --file or --document.")
        try:
            clause = None if self.filter is None else orjson.loads(self.filter)
        except ValueError as error:
            raise UsageError(f"--filter is not JSON ({error}). Give one query clause.") from None
        return {
            "where": parse_where(self.where),
            "filter": clause,
            "unlike": self.unlike,
            "unlike_id": self.unlike_id,
            "stop_words": self.stop_word,
            "include": self.include,
            "min_similarity": self.min_similarity,
        }


def like(
    target: Target,
    *,
    query: QueryOptions,
    k: Annotated[int, typer.Option("-k", help="How many hits.")] = 10,
    offset: Annotated[int, typer.Option(help="Skip this many hits, for paging.")] = 0,
    field: Annotated[list[str] | None, _repeatable("--field", "FIELD", "Return only this field.")] = None,
    measure: Measure = None,
    fast: Annotated[bool, typer.Option("--fast", help="Quicker on a server; may miss a hit.")] = False,
    explain: Annotated[bool, typer.Option("--explain", help="Show what each term or signal adds.")] = False,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Find the documents most like the examples."""
    documents, options = query.documents(), query.options()
    options |= {"offset": offset, "fields": field, "measure": measure, "fast": fast, "explain": explain}
    with server.open(target) as index:
        texts = query.texts(index.settings)
        result = index.like(id=query.id, text=texts, document=documents, k=k, **options)
        if as_json:
            print_json(result.to_json())
        else:
            _show(result, index.settings, offset, field)
            examples = len(texts) + len(documents) + len(query.id or ())
            _explain(result, measure or index.settings.measure, several=examples > 1)


def clause(url: Url, *, query: QueryOptions, server: ConnectionOptions) -> None:
    """Print query JSON that scores by Sp, to put inside a search of your own."""
    documents, options = query.documents(), query.options()
    with server.open(url) as index:
        print_json(index.clause(id=query.id, text=query.texts(index.settings), document=documents, **options))


def _document(path: Path, encoding: str | None) -> Document:
    from spsearch.readers import read_lines

    name = "Standard input" if str(path) == "-" else path
    try:
        document = orjson.loads("\n".join(line or "" for line in read_lines(path, encoding)))
    except orjson.JSONDecodeError as error:
        raise InputError(f"{name} is not one JSON object ({error}). For a text, use --file.") from None
    if not isinstance(document, dict):
        raise InputError(
            f'{name} is not a JSON object. Give the fields, as in {{"title": "…", "body": "…"}}.'
        )
    return document


def _show(result: Result, settings: Settings, offset: int, fields: list[str] | None) -> None:
    if not result:
        notify(f"No hits. {result.reason}")
        return
    text = {"text": list(settings.text_fields)} if settings.keep_text else {}
    shown = {name: [name] for name in fields} if fields else text
    for name in fields or ():
        if not any(texts_of(hit.document, [name]) for hit in result):
            notify(f"warning: No hit has a value for {name!r}.")
    rows = [
        [rank, hit.id, f"{hit.score:.4f}", f"{hit.similarity:.3f}"]
        + [snippet(" ".join(map(str, texts_of(hit.document, paths)))) for paths in shown.values()]
        for rank, hit in enumerate(result, offset + 1)
    ]
    print_table(["#>", "id", "score>", "similarity>", *(f"{name}~" for name in shown)], rows)
    if not result.exact:
        notify("Approximate: these scores are exact, and a better hit may have been missed.")


def _explain(result: Result, measure: str, *, several: bool) -> None:
    for hit in result:
        if hit.explanation is None:
            continue
        say()
        title = f"Why {hit.id} scores {hit.score:.4f}"
        if hit.explanation and hit.explanation[0].signal:
            rows = [[part.term, *_share(part, hit), part.signal] for part in hit.explanation]
            print_table(["signal", "share>", "%>", "a hit ranks higher if it~"], rows, title)
            say(f"Shared with {hit.id}: {_term_list(hit.matched or ())}")
        else:
            _explain_terms(hit, title, measure, several)
    if result.unknown_terms:
        say()
        say(f"No document has: {_term_list(result.unknown_terms)}")


def _explain_terms(hit: Hit, title: str, measure: str, several: bool) -> None:
    frequency = "between>" if MEASURES[measure].retriever == "sp" else "documents>"
    columns = ["term", "in example>", "in hit>", frequency, "weight>", "share>", "%>"]
    rows: list[list[object]] = []
    for part in hit.explanation or ():
        counts = [part.example_count, part.hit_count, f"{part.between:,}"]
        row = [part.term, *counts, f"{part.weight:.3f}", *_share(part, hit)]
        rows.append([part.example + 1, *row] if several else row)
    print_table(["example>", *columns] if several else columns, rows, title)
    if hit.unmatched:
        say(f"Not in {hit.id}: {_term_list(hit.unmatched)}")


def _share(part: Part, hit: Hit) -> tuple[str, str]:
    return f"{part.share:.4f}", f"{100 * part.share / hit.score:.1f}" if hit.score else ""


def _term_list(terms: Sequence[str]) -> str:
    more = f" and {len(terms) - _TERMS_SHOWN:,} more" if len(terms) > _TERMS_SHOWN else ""
    return ", ".join(terms[:_TERMS_SHOWN]) + more
