"""The public object."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

from spsearch.errors import InputError, UsageError
from spsearch.index import jobs
from spsearch.index.examples import BATCH
from spsearch.index.files.export import exported
from spsearch.index.groups import Duplicate
from spsearch.index.learning.report import LearningReport
from spsearch.index.query import Documents, Ids, Options, Text, Texts, listed_ids
from spsearch.index.records import RecordStream
from spsearch.index.runner import NO_TERMS, QueryRunner
from spsearch.index.verify import Verification, verify
from spsearch.model.arguments import at_least, listed
from spsearch.model.batches import batched
from spsearch.model.documents import Document, as_id
from spsearch.model.engine import Engine, FollowingEngine, Progress
from spsearch.model.results import Info, Loaded, Result, Synced
from spsearch.model.search import Search
from spsearch.model.settings import Settings
from spsearch.model.where import NoneOf, any_value
from spsearch.ranking.measures import measure_named

if TYPE_CHECKING:
    from spsearch.readers import Reader


class Index:
    """Documents that can be searched for similar ones. Get one from `spsearch.create`, `open` or `attach`.

    Many threads may share one.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        """For the layers above. Not part of the public interface."""
        self._runner = QueryRunner(engine)
        # Checked now: isinstance reads a protocol's properties, which fail while an index is being replaced.
        self._following = engine if isinstance(engine, FollowingEngine) else None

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
        stream = RecordStream(documents, self.settings, on_bad)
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
        from spsearch.index.files.load import Loader  # It loads the readers, which a query does not need.

        return Loader(self.engine, reader, keep_both, progress).run(prune=prune, allow_empty=allow_empty)

    def delete(self, ids: Ids) -> int:
        """Delete documents by id, and return how many existed."""
        return self.engine.delete(set(listed_ids(ids)))

    def delete_where(self, where: Mapping[str, Any]) -> int:
        """Delete the documents that pass a filter, and return how many there were."""
        wanted = self._runner.conditions(where or None)
        if all(isinstance(each, NoneOf) and not each.values for each in wanted):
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
        from spsearch.relevance.questions import RelevanceSource

        source = RelevanceSource(label_field, links_field, None if qrels is None else Path(qrels))
        shown = nullcontext(progress or (lambda _: None))
        return learn(
            self.engine,
            source,
            listed(signals),
            vector_field,
            title_field,
            dry_run=dry_run,
            stage=lambda *_: shown,
        )

    def __len__(self) -> int:
        return self.engine.count()

    def get(self, id: str | int) -> Document:
        return self._runner.examples.records(listed_ids(id) or [as_id(id)])[0].document

    def documents(self, where: Mapping[str, Any] | None = None) -> Iterator[tuple[str, Document]]:
        """Stream the ids and documents, in the order of the ids."""
        return ((found.id, found.document) for found in self.engine.scan(self._runner.conditions(where)))

    def export(self, where: Mapping[str, Any] | None = None) -> Iterator[Document]:
        """Stream the documents, with what another index needs to give them the same scores."""
        return exported(self.engine.scan(self._runner.conditions(where)), self.settings)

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
        query = self._runner.query(k, options)
        (result,) = self._runner.run(query, [self._runner.examples.read(id, text, document)])
        if result is NO_TERMS and document:
            fields = ", ".join(self.settings.text_fields)
            return replace(result, reason=f"{result.reason} The text fields are {fields}.")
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
        query, results = self._runner.query(k, options), []
        for batch in batched(self._runner.examples.each(listed_ids(ids), texts), BATCH):
            results += self._runner.run(query, batch)
        return results

    def neighbors(
        self, k: int = 10, *, progress: Progress | None = None, **options: Unpack[Options]
    ) -> Iterator[tuple[str, Result]]:
        """Stream each document's id and top hits, in the order of the ids. `where` limits both sides."""
        return jobs.neighbors(self._runner, self._runner.query(k, options), progress)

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
        options = {"where": where, "measure": measure, "min_similarity": min_similarity, "fields": ()}
        return jobs.duplicates(self._runner, self._runner.query(1, options), key_field, progress)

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
        are_given = texts is not None or ids is not None
        examples = self._runner.examples.each(listed_ids(ids), texts) if are_given else None
        query = self._runner.query(k, {"where": where, "measure": measure})
        return jobs.classify(self._runner, query, examples, label_field, progress)

    def clause(
        self, *, id: Ids = None, text: Texts = None, document: Documents = None, **options: Unpack[Options]
    ) -> dict[str, Any]:
        """Return plain query JSON that matches every hit and scores it by Sp, for use in your own search."""
        server = self._runner.server("A query clause")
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
        """Return the search that `like` would give the engine. For the layers above; not public."""
        return self._runner.query(k, options).search(self._runner.examples.read(id, text, document))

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
        chosen = self._runner.query(1, {"measure": measure}).measure
        return verify(self.engine, chosen, at_least(1, "queries", queries), seed, progress)

    def sync(self, *, recount: bool = True, progress: Progress | None = None) -> Synced:
        """Pick up what others added, changed or deleted on the server.

        With `recount=False` the histograms are recounted only if they have drifted, which makes it cheap
        to call again and again.
        """
        engine = self._following or self._runner.server("sync")
        return engine.sync(recount=recount, progress=progress)

    def detach(self, *, progress: Progress | None = None) -> int:
        """Remove what `attach` added, and return how many documents that changed."""
        return self._runner.server("detach").detach(progress)

    def close(self) -> None:
        self.engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<spsearch.Index {self.target}>"
