"""The experiment on an index: choose examples, set up the rivals, and race the systems."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from spsearch.errors import Error
from spsearch.evaluation.comparison import tuning
from spsearch.evaluation.comparison.builtin_queries import Builtin, Server
from spsearch.evaluation.comparison.in_memory import InMemory, Vectors
from spsearch.evaluation.comparison.runs import Run, run_each, split
from spsearch.evaluation.comparison.searched import Followed
from spsearch.evaluation.comparison.systems import Explained, HeldOutLearned, Like, System
from spsearch.evaluation.matrix.rivals import lucene_bm25, tf_idf
from spsearch.evaluation.report.findings import SHOWN_TERMS, ShownHit, SideBySide, preview
from spsearch.index.index import Index
from spsearch.index.learning import fields, learn
from spsearch.index.learning.folds import CrossValidation
from spsearch.mirroring import MirrorEngine
from spsearch.model.documents import texts_of
from spsearch.model.engine import Progress, Stage
from spsearch.ranking.measures import MEASURES
from spsearch.relevance.judgements import Relevance
from spsearch.relevance.questions import Example, Questions
from spsearch.relevance.scoring import deciding_metric, scored

MOST_DOWNLOADED = 500_000
"""The most documents that are fetched from a server for TF-IDF. So many abstracts take about 2 GB."""


@dataclass(frozen=True, slots=True)
class Comparison:
    index: Index
    server: Server | None
    systems: Mapping[str, System]
    examples: Sequence[Example]
    relevance: Relevance | None
    runs: Mapping[str, Run]
    practice: int = 0
    judged_by: Sequence[str] = ()
    """The flag and value that say what is relevant."""

    def side_by_side(self, example: Example, measures: Sequence[str], why: str) -> SideBySide:
        relevance = self.relevance
        fields = self.server.view.text_paths if self.server else self.index.settings.text_fields

        def shown(hit: Explained) -> ShownHit:
            relevant = None if relevance is None else relevance.gain(example.id, hit.id) > 0
            return ShownHit(
                hit.id, preview(texts_of(hit.document, fields)), relevant, hit.terms[:SHOWN_TERMS]
            )

        texts = texts_of(self.index.get(example.id), fields) if example.text is None else [example.text]
        hits = {measure: [*map(shown, self.systems[measure].explained(example))] for measure in measures}
        label = "" if relevance is None else relevance.label(example.id)
        return SideBySide(why, example.id, label, preview(texts), hits)


def run(
    index: Index,
    server: Server | None,
    open_again: Callable[[], Index],
    questions: Questions,
    *,
    queries: int,
    seed: int,
    stage: Stage,
    notify: Callable[[str], None] = lambda _: None,
) -> Comparison:
    reported, practice = split(questions.examples, queries, seed)
    systems: dict[str, System]
    if server:
        server.prepare([*practice, *reported])
        systems = {
            # Each opens the index for itself, or one would fill the others' cache of histograms.
            "sp": Like(open_again(), measure="sp"),
            "sp-fast": Like(open_again(), measure="sp", fast=True),
            "hybrid": Like(open_again(), measure="hybrid"),
            "related": Like(open_again(), measure="related"),
        }
    else:
        systems = {measure: Like(index, measure=measure) for measure in ("sp", "hybrid", "related")}
    if searched := server or _followed(index, notify):
        with stage("Tuning more_like_this", None) as progress:
            systems |= tuning.builtin_rivals(searched, _quality(questions.relevance, practice, progress))
    else:
        reported = [*reported, *practice][:queries]  # Nothing is tuned, so scarce judgements can all count.
    if learned := held_out_learned(
        open_again() if server else index, questions, [*reported, *practice], stage
    ):
        systems["learned"] = learned
        systems = {
            name: systems[name]
            for name in sorted(systems, key=lambda name: name.partition("-")[0] not in MEASURES)
        }
    if not server or len(index) <= MOST_DOWNLOADED:
        with stage("Reading term vectors", len(index)) as progress:
            vectors = Vectors(index, progress)
        if not server:
            systems["bm25"] = InMemory(vectors, lucene_bm25)
        systems["tf-idf"] = InMemory(vectors, tf_idf)
    with stage("Querying", len(practice) + len(reported)) as progress:
        runs = run_each(systems, reported, practice, progress)
    return Comparison(
        index, server, systems, reported, questions.relevance, runs, len(practice), questions.flag
    )


def held_out_learned(
    index: Index, questions: Questions, examples: Sequence[Example], stage: Stage
) -> System | None:
    """Learn afresh, in folds: the stored weights may have been fitted to these very examples.

    It has the signals that the last `learn` was given, unless one of them is what judges here.
    """
    examples = list(dict.fromkeys(examples))
    if questions.relevance is None or len(examples) < learn.FEWEST_EXAMPLES:
        return None
    chosen = index.settings.learned or fields.read(index.engine, [], None, None, stage).chosen
    kinds = {name: kind for name, kind in chosen.fields.items() if name != questions.field}
    title = chosen.title_field if chosen.title_field != questions.field else None
    chosen = replace(chosen, fields=kinds, title_field=title, links=questions.links, links_field=None)
    with stage("Learning", len(examples)) as progress:
        validation = CrossValidation(index.engine, chosen, examples, questions.relevance, progress)
    return HeldOutLearned(index, validation.held_out_measures())


def _followed(index: Index, notify: Callable[[str], None]) -> Followed | None:
    """A mirror works without its cluster, so the comparison does too."""
    if not isinstance(index.engine, MirrorEngine):
        return None
    try:
        followed = Followed(index)
        followed.search({"size": 0, "track_total_hits": False})
    except Error as error:
        notify(f"warning: more_like_this is left out, since the mirror's index cannot be searched. {error}")
        return None
    return followed


def _quality(
    relevance: Relevance | None, practice: Sequence[Example], progress: Progress
) -> tuning.Quality | None:
    if relevance is None or not practice:
        return None

    def quality(query: Builtin) -> float:
        hits = [query.hits(example, with_documents=False) for example in practice]
        progress(len(practice))
        return float(scored(deciding_metric(relevance), relevance, practice, hits).mean())

    return quality
