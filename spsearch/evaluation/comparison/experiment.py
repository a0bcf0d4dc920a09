"""The experiment on a live index: choose examples, tune the rival, and race the systems."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from spsearch.errors import InputError, NotFoundError
from spsearch.evaluation import metrics
from spsearch.evaluation.comparison import tuning
from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis, Server, WholeText
from spsearch.evaluation.comparison.runs import Run, gains, run_each, split
from spsearch.evaluation.comparison.systems import Example, Explained, Like, System
from spsearch.evaluation.comparison.trec import Qrels
from spsearch.evaluation.relevance import Labels, Relevance
from spsearch.evaluation.report.findings import SHOWN_TERMS, ShownHit, SideBySide, preview
from spsearch.index.index import Index
from spsearch.model.batches import batched
from spsearch.model.documents import texts_of
from spsearch.model.engine import Progress
from spsearch.model.wording import counted

Stage = Callable[[str, int | None], AbstractContextManager[Progress]]
"""Shows the progress of one stage, given its name and its number of steps."""


@dataclass(frozen=True, slots=True)
class Questions:
    """The examples that may be asked, and what is right for them, if that is known."""

    examples: Sequence[Example]
    relevance: Relevance | None


@dataclass(frozen=True, slots=True)
class Comparison:
    index: Index
    systems: Mapping[str, System]
    examples: Sequence[Example]
    relevance: Relevance | None
    runs: Mapping[str, Run]
    text_paths: Sequence[str]
    practice: int = 0
    tuned: tuning.Parameters | None = None

    def side_by_side(self, example: Example, measures: Sequence[str], why: str) -> SideBySide:
        relevance, fields = self.relevance, self.text_paths

        def shown(hit: Explained) -> ShownHit:
            relevant = None if relevance is None else relevance.gain(example.id, hit.id) > 0
            return ShownHit(
                hit.id, preview(texts_of(hit.document, fields)), relevant, hit.terms[:SHOWN_TERMS]
            )

        texts = texts_of(self.index.get(example.id), fields) if example.text is None else [example.text]
        hits = {measure: [*map(shown, self.systems[measure].explained(example))] for measure in measures}
        label = "" if relevance is None else relevance.label(example.id)
        return SideBySide(why, example.id, label, preview(texts), hits)


def by_labels(server: Server, field: str, *, required: bool, stage: Stage) -> Questions:
    """Read every document's label. If none has one, and none is required, nothing is judged."""
    index, labelled = server.index, []
    with stage("Reading labels", len(index)) as progress:
        for entry in server.labels(field):
            labelled.append(entry)
            progress(1)
    if not labelled:
        raise InputError(f"{index.target} has no documents. Add some first.")
    labels = Labels(labelled)
    if labels.distinct > 1 and (examples := labels.examples()):
        return Questions([Example(id) for id in examples], labels)
    if required and not labels.distinct:
        raise NotFoundError(f"No document in {index.target} has a value for {field!r}. Check --label-field.")
    if required:
        raise InputError(
            f"{field!r} has {counted(labels.distinct, 'distinct value')} in the {len(labelled):,} "
            f"documents of {index.target}. Pass a --label-field that puts them in two or more groups."
        )
    return Questions([Example(id) for id, _ in labelled], None)


def by_qrels(
    index: Index, qrels: Qrels, topics: Mapping[str, str] | None, notify: Callable[[str], None]
) -> Questions:
    """The qrels' queries are the topics, if there are any, and otherwise documents of the index."""
    if topics is None:
        batches = batched(qrels.spellings(), 500)
        examples = [Example(id) for batch in batches for id in qrels.among(index.engine.get(batch))]
        for example in examples:
            qrels.leave_out(example.id)
    else:
        examples = [Example(id, topics[id]) for id in qrels.among(topics)]
    place = f"a document of {index.target}" if topics is None else "among the topics"
    if not examples:
        raise NotFoundError(
            f"No query of the qrels is {place}. Check the ids; --topics gives queries' texts."
        )
    if len(examples) < len(qrels):
        notify(f"Left out {len(qrels) - len(examples):,} of the qrels' queries, as none of them is {place}.")
    return Questions(examples, qrels)


def run(
    server: Server,
    open_again: Callable[[], Index],
    questions: Questions,
    *,
    queries: int,
    seed: int,
    stage: Stage,
) -> Comparison:
    reported, practice = split(questions.examples, queries, seed)
    server.prepare([*practice, *reported])
    tuned = None
    if questions.relevance is not None and practice:
        with stage("Tuning more_like_this", None) as progress:
            tuned = _tune(server, questions.relevance, practice, progress)
    systems: dict[str, System] = {
        "sp": Like(open_again()),
        "sp-fast": Like(open_again(), fast=True),
        "hybrid": Like(open_again(), measure="hybrid"),
        "mlt-default": MoreLikeThis(server, {}),
        "mlt-tuned": MoreLikeThis(server, tuned or tuning.all_terms(server.most_terms)),
        "bm25": WholeText(server),
    }
    with stage("Querying", len(practice) + len(reported)) as progress:
        runs = run_each(systems, reported, practice, progress)
    return Comparison(
        server.index,
        systems,
        reported,
        questions.relevance,
        runs,
        server.view.text_paths,
        len(practice),
        tuned,
    )


def _tune(
    server: Server, relevance: Relevance, practice: Sequence[Example], progress: Progress
) -> tuning.Parameters:
    def quality(parameters: tuning.Parameters) -> float:
        system = MoreLikeThis(server, parameters)
        hits = [system.hits(example, with_documents=False) for example in practice]
        progress(len(practice))
        return float(metrics.mean_precision(gains(relevance, practice, hits)).mean())

    return tuning.tune(quality, server.most_terms, len(server.index))
