"""The public object."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

from spsearch.errors import DriftWarning, InputError, UsageError
from spsearch.index import jobs
from spsearch.index.examples import ExampleReader
from spsearch.index.files.export import exported
from spsearch.index.files.loaded import Loaded
from spsearch.index.groups import Duplicate
from spsearch.index.learning.report import LearningReport
from spsearch.index.query import (
    Documents,
    Examples,
    Ids,
    Options,
    Query,
    Text,
    Texts,
    at_least,
    listed,
    listed_ids,
)
from spsearch.index.records import Records
from spsearch.index.verify import Verification, verify
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, TermVector, as_id
from spsearch.model.engine import Engine, FollowingEngine, Progress, ServerEngine
from spsearch.model.results import Info, Result, Synced
from spsearch.model.search import Search
from spsearch.model.settings import Settings
from spsearch.model.where import NoneOf, any_value, conditions
from spsearch.ranking.measures import MEASURES, measure_named

if TYPE_CHECKING:
    from spsearch.readers import Reader

_NO_TERMS = Result((), reason="The example has no terms to search for.")


class Index:
    """Documents that can be searched for similar ones. Get one from `spsearch.create`, `open` or `attach`.

    Many threads may share one.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        """For the layers above. Not part of the public interface."""
        self._is_server = isinstance(engine, ServerEngine)
        self._follows = isinstance(engine, FollowingEngine)
        self._reader = ExampleReader(engine)

    @property
    def target(self) -> str:
        return self.engine.target

    @property
    def settings(self) -> Settings:
        return self.engine.settings

    def add(
        self, documents: Iterable[Mapping[str, Any]], *, on_bad: Callable[[InputError], None] | None = None
    ) -> int:
        """Add documents, replacing by id, and return how many. They are durable and searchable on return.

        `documents` may also be a pandas DataFrame.
        A bad document stops the stream, and those before it are kept. With `on_bad`, it is passed the
        error instead, and the stream goes on unless it raises.
        """
        stream = Records(documents, self.settings, on_bad)
        self.engine.write(stream)
        return stream.finish()

    def load(
        self,
        reader: "Reader",
        *,
        prune: bool = False,
        keep_both: bool = False,
        allow_empty: bool = False,
        progress: Progress | None = None,
    ) -> Loaded:
        """Add a reader's documents, remembering their files, so that the next run passes over the unchanged.

        `prune` deletes what has gone from the reader's paths. Where different records share an id, the later
        one wins with a warning, or with `keep_both` gets an id of its own. To prune a folder that gives no
        documents at all takes `allow_empty`.
        """
        from spsearch.index.files.load import Load  # It loads the readers, which a query does not need.

        return Load(self.engine, reader, keep_both, progress).run(prune=prune, allow_empty=allow_empty)

    def delete(self, ids: Ids) -> int:
        """Delete documents by id, and return how many existed."""
        return self.engine.delete(set(listed_ids(ids)))

    def delete_where(self, where: Mapping[str, Any]) -> int:
        """Delete the documents that pass a filter, and return how many there were."""
        wanted = conditions(self._resolved(where or None))
        if not wanted:
            raise UsageError("The filter is empty, and would delete every document. Give a condition.")
        for each in wanted:
            if isinstance(each, NoneOf) and len(self) and not self.engine.any_passes(any_value(each.field)):
                raise UsageError(
                    f"No document has a field {each.field!r}, so != passes them all. Check its name."
                )
        return self.engine.delete({found.id for found in self.engine.scan(wanted)})

    def set_measure(self, measure: str) -> None:
        """Store the measure that queries get when they name none."""
        measure_named(measure).check_usable(self.settings)
        if measure != self.settings.measure:
            self.engine.set_measure(measure)

    def learn(
        self,
        *,
        links_field: str | None = None,
        qrels: str | PathLike[str] | None = None,
        label_field: str | None = None,
        signals: str | Iterable[str] | None = None,
        vector_field: str | None = None,
        title_field: str | None = None,
        dry_run: bool = False,
        progress: Progress | None = None,
    ) -> LearningReport:
        """Learn the weights of the measure `learned` from links, qrels or labels, and store them.

        It becomes the index's measure only if it beats the present one on held-out examples, beyond noise.
        `signals` are fields of dates, numbers or categories, and `vector_field` holds your own embeddings.
        """
        from spsearch.index.learning.learn import learn  # It loads SciPy's optimiser.
        from spsearch.relevance.questions import Judges

        judges = Judges(label_field, links_field, None if qrels is None else Path(qrels))
        shown = nullcontext(progress or (lambda _: None))
        return learn(
            self.engine,
            judges,
            listed(signals),
            vector_field,
            title_field,
            dry_run=dry_run,
            stage=lambda *_: shown,
        )

    def __len__(self) -> int:
        return self.engine.count()

    def get(self, id: str | int) -> Document:
        return self._reader.records(listed_ids(id) or [as_id(id)])[0].document

    def documents(self, where: Mapping[str, Any] | None = None) -> Iterator[tuple[str, Document]]:
        """Stream the ids and documents, in the order of the ids."""
        return ((found.id, found.document) for found in self._scan(where))

    def export(self, where: Mapping[str, Any] | None = None) -> Iterator[Document]:
        """Stream the documents, with what another index needs to give them the same scores."""
        return exported(self._scan(where), self.settings)

    def like(
        self,
        *,
        id: Ids = None,
        text: Texts = None,
        document: Documents = None,
        k: int = 10,
        **options: Unpack[Options],
    ) -> Result:
        """Return the `k` documents most like the examples, which may be any mix of ids, texts and documents.

        A document need not be in the index, and is counted as it would be there.
        docs/reference.md describes the options.
        """
        query = self._query(k, options)
        (result,) = self._run(query, [self._examples(id, text, document)], self._dropped(query))
        if result is _NO_TERMS and document:
            return replace(
                result, reason=f"{result.reason} The text fields are {', '.join(self.settings.text_fields)}."
            )
        return result

    def like_each(
        self,
        texts: Iterable[Text] | None = None,
        k: int = 10,
        *,
        ids: Iterable[str | int] | None = None,
        **options: Unpack[Options],
    ) -> list[Result]:
        """Return one result for each text, or for each id, running the queries in batches."""
        if (texts is None) == (ids is None):
            raise UsageError("like_each takes one kind of example. Give either texts or ids.")
        query = self._query(k, options)
        dropped = self._dropped(query)
        results = []
        for batch in batched(listed(texts), jobs.BATCH):
            results += self._run(query, [Examples((), [v]) for v in self._reader.vectors(batch)], dropped)
        for batch in batched(listed_ids(ids), jobs.BATCH):
            results += self._run(
                query, [Examples.of(record) for record in self._reader.records(batch)], dropped
            )
        return results

    def neighbors(
        self, k: int = 10, *, progress: Progress | None = None, **options: Unpack[Options]
    ) -> Iterator[tuple[str, Result]]:
        """Stream each document's id and top hits, in the order of the ids. `where` limits both sides."""
        query = self._query(k, options)
        return jobs.neighbors(self.engine, partial(self._run, dropped=self._dropped(query)), query, progress)

    def duplicates(
        self,
        min_similarity: float = 0.8,
        *,
        where: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
        measure: str | None = None,
        key_field: str | None = None,
    ) -> list[tuple[Duplicate, ...]]:
        """Return the groups of documents that are linked by a similarity of at least `min_similarity`.

        Documents with the same value in `key_field` are always in one group, and those that differ never are.
        """
        run = partial(self._run, dropped=frozenset())
        where = self._resolved(where)
        return jobs.duplicates(
            self.engine, run, min_similarity, self._measure(measure), where, progress, key_field
        )

    def classify(
        self,
        texts: Iterable[Text] | None = None,
        k: int = 5,
        *,
        ids: Ids = None,
        label_field: str = "label",
        where: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
        measure: str | None = None,
    ) -> Iterator[jobs.Classification]:
        """Label each text, or each id, or else every document, by a vote of its `k` best labelled hits."""
        if texts is not None and ids is not None:
            raise UsageError("classify takes one kind of example. Give either texts or ids.")
        examples: Iterable[Record | TermVector] | None = None
        if texts is not None:
            stream = texts if isinstance(texts, Iterator) else listed(texts)
            examples = chain.from_iterable(map(self._reader.vectors, batched(stream, jobs.BATCH)))
        elif ids is not None:
            examples = chain.from_iterable(map(self._reader.records, batched(listed_ids(ids), jobs.BATCH)))
        run, query = (
            partial(self._run, dropped=frozenset()),
            self._query(k, {"where": where, "measure": measure}),
        )
        return jobs.classify(self.engine, run, examples, query, label_field, progress)

    def clause(
        self, *, id: Ids = None, text: Texts = None, document: Documents = None, **options: Unpack[Options]
    ) -> dict[str, Any]:
        """Return plain query JSON that matches every hit and scores it by Sp, for use in your own search."""
        server = self._server("A query clause")
        unusable = options.keys() & {"fast", "measure", "offset", "fields", "explain"}
        if unusable:
            raise UsageError(f"A clause only matches and scores by Sp. Leave out {min(unusable)}.")
        search = self.plan(id=id, text=text, document=document, **options | {"measure": "sp"})
        return server.clause(search) if search else {"match_none": {}}

    def plan(
        self,
        *,
        id: Ids = None,
        text: Texts = None,
        document: Documents = None,
        k: int = 10,
        **options: Unpack[Options],
    ) -> Search | None:
        """Resolve a query into what the engine is asked. For the layers above; not public."""
        query = self._query(k, options)
        return query.search(self._examples(id, text, document), self._dropped(query))

    def info(self) -> Info:
        return self.engine.info()

    def verify(
        self,
        queries: int = 10,
        *,
        seed: int = 0,
        progress: Progress | None = None,
        measure: str | None = None,
    ) -> Verification:
        """Check the histograms, scores and top hits against pure Python. It reads every document twice."""
        chosen = self._query(1, {"measure": measure}).measure
        return verify(self.engine, chosen, at_least(1, "queries", queries), seed, progress)

    def sync(self, *, recount: bool = True, progress: Progress | None = None) -> Synced:
        """Pick up what others added, changed or deleted on the server.

        With `recount=False` the histograms are recounted only if they have drifted, which makes it cheap
        to call again and again.
        """
        return self._following("sync").sync(recount=recount, progress=progress)

    def detach(self, *, progress: Progress | None = None) -> int:
        """Remove what `attach` added, and return how many documents that changed."""
        return self._server("detach").detach(progress)

    def close(self) -> None:
        self.engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<spsearch.Index {self.target}>"

    def _measure(self, chosen: str | None) -> str:
        return self.settings.measure if chosen is None else chosen

    def _query(self, k: int, options: Mapping[str, Any]) -> Query:
        if not options:
            return Query(at_least(1, "k", k), MEASURES[self.settings.measure])
        measure, where = self._measure(options.get("measure")), self._resolved(options.get("where"))
        query = Query.parse(k, **{**options, "measure": measure, "where": where})
        query.measure.check_usable(self.settings)
        return query

    def _resolved(self, where: Any) -> Any:
        """Make ranges compare what the values mean."""
        if not isinstance(where, Mapping) or not any(isinstance(each, Mapping) for each in where.values()):
            return where
        from spsearch.model.ranges.resolve import resolved  # Its patterns take a while to compile.

        where = resolved(where, self.engine.columns)
        untagged = () if self._is_server and self.settings.attached else self.settings.text_fields
        for each in conditions(where):
            if isinstance(each, NoneOf) and each.field in untagged:
                raise UsageError(
                    f"{each.field!r} is a text field, which a filter cannot see. Use another field."
                )
        return where

    def _scan(self, where: Mapping[str, Any] | None) -> Iterator[Record]:
        return self.engine.scan(conditions(self._resolved(where)))

    def _run(self, query: Query, batch: Sequence[Examples], dropped: frozenset[str]) -> list[Result]:
        if query.filter is not None:
            self._server("A query clause as filter")
        searches = [query.search(examples, dropped) for examples in batch]
        found = iter(query.results(self.engine, [search for search in searches if search]))
        results = [next(found) if search else _NO_TERMS for search in searches]
        if not all(results) and (field := self._unknown_field(query)) is not None:
            reason = f"No document has a field {field!r} to filter on. Check its name."
            results = [replace(result, reason=reason) for result in results]
        for message in {message for result in results for message in result.warnings}:
            warnings.warn(message, DriftWarning, stacklevel=3)
        return results

    def _unknown_field(self, query: Query) -> str | None:
        """An attached index has refused such a field already, by its mapping."""
        fields = (
            ()
            if self._is_server and self.settings.attached
            else (condition.field for condition in query.where if not isinstance(condition, NoneOf))
        )
        return next((field for field in fields if not self.engine.any_passes(any_value(field))), None)

    def _examples(self, id: Ids, text: Texts, document: Documents = None) -> Examples:
        return self._reader.read(listed_ids(id), listed(text), listed(document))

    def _dropped(self, query: Query) -> frozenset[str]:
        """The terms that `unlike` and stop words take out of the examples."""
        if not query.unlike_ids and not query.unlike_texts:
            return frozenset()
        return frozenset().union(*self._examples(query.unlike_ids, query.unlike_texts).vectors)

    def _following(self, what: str) -> FollowingEngine:
        return self.engine if self._follows else self._server(what)  # type: ignore[return-value]

    def _server(self, what: str) -> ServerEngine:
        if not self._is_server:
            raise UsageError(f"{what} needs a server, and {self.target} is a folder. Give an index's URL.")
        return self.engine  # type: ignore[return-value]  # Checked once, since isinstance is slow on it.
