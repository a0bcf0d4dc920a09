"""The experiment on an index: choose examples, set up the rivals, and time every system on them."""

import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from spsearch.evaluation.comparison import tuning
from spsearch.evaluation.comparison.builtin_queries import BuiltinQuery
from spsearch.evaluation.comparison.cluster_index import ClusterIndex, DirectIndex
from spsearch.evaluation.comparison.systems import HeldOutLearned, IndexMatrix, InMemoryRival, Like, System
from spsearch.evaluation.matrix.rivals import lucene_bm25, tf_idf
from spsearch.evaluation.report.findings import SHOWN_HITS, SHOWN_TERMS, ShownHit, SideBySide, preview
from spsearch.index.index import Index
from spsearch.index.learning import fields, learn
from spsearch.index.learning.folds import CrossValidation
from spsearch.model.documents import texts_of
from spsearch.model.engine import Progress, Stage
from spsearch.model.results import Hit
from spsearch.relevance.judgements import Relevance
from spsearch.relevance.questions import Example, QuerySet
from spsearch.relevance.scoring import deciding_metric, scored

MOST_DOWNLOADED = 500_000
"""The most documents that are fetched from a server for TF-IDF. So many abstracts take about 2 GB."""
# Practice examples tune the rivals and warm up, and are not reported. With fewer, tuning would fit noise.
# More would be slow, since tuning searches for each some 25 times.
_LEAST_PRACTICE, _MOST_PRACTICE = 30, 100


@dataclass(slots=True)
class Run:
    """One system's hits and latency for each example."""

    hits: list[list[str]] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Comparison:
    index: Index
    server: ClusterIndex | None
    systems: Mapping[str, System]
    examples: Sequence[Example]
    relevance: Relevance | None
    runs: Mapping[str, Run]
    practice: int = 0
    """How many other examples served to tune and to warm up."""
    judged_by: Sequence[str] = ()
    """The flag and value that say what is relevant."""

    def side_by_side(self, example: Example, measures: Sequence[str], why: str) -> SideBySide:
        relevance = self.relevance
        fields = self.server.text_paths() if self.server else self.index.settings.text_fields

        def shown(hit: Hit) -> ShownHit:
            relevant = None if relevance is None else relevance.gain(example.id, hit.id) > 0
            terms = (hit.matched or ())[:SHOWN_TERMS]
            return ShownHit(hit.id, preview(texts_of(hit.document, fields)), relevant, terms)

        texts = texts_of(self.index.get(example.id), fields) if example.text is None else [example.text]
        hits = {name: [*map(shown, self.systems[name].explained(example, SHOWN_HITS))] for name in measures}
        label = "" if relevance is None else relevance.label(example.id)
        return SideBySide(why, example.id, label, preview(texts), hits)


def run(
    index: Index,
    server: ClusterIndex | None,
    open_again: Callable[[], Index],
    questions: QuerySet,
    queries: int,
    seed: int,
    stage: Stage,
) -> Comparison:
    reported, practice = split(questions.examples, queries, seed)
    is_local = not isinstance(server, DirectIndex)  # A folder or a mirror.
    if isinstance(server, DirectIndex):
        server.prepare([*practice, *reported])
    rivals: dict[str, System] = {}
    if server:
        with stage("Tuning more_like_this", None) as progress:
            rivals |= tuning.builtin_rivals(server, _quality(questions.relevance, practice, progress))
    else:
        reported = [*reported, *practice][:queries]  # Nothing is tuned, so these can be reported too.

    # On a server each measure opens the index for itself, or one would fill the others' cache of histograms.
    opened: Callable[[], Index] = (lambda: index) if is_local else open_again
    own: dict[str, System] = {"sp": Like(opened(), measure="sp")}
    if not is_local:
        own["sp-fast"] = Like(opened(), measure="sp", fast=True)
    own |= {measure: Like(opened(), measure=measure) for measure in ("hybrid", "related")}
    if learned := held_out_learned(opened(), questions, [*reported, *practice], stage):
        own["learned"] = learned

    if is_local or len(index) <= MOST_DOWNLOADED:
        with stage("Reading term vectors", len(index)) as progress:
            vectors = IndexMatrix(index, progress)
        if is_local:
            rivals["bm25"] = InMemoryRival(vectors, lucene_bm25)
        rivals["tf-idf"] = InMemoryRival(vectors, tf_idf)
    systems = own | rivals
    with stage("Querying", len(practice) + len(reported)) as progress:
        runs = run_each(systems, reported, practice, progress)
    return Comparison(
        index, server, systems, reported, questions.relevance, runs, len(practice), questions.flag
    )


def split(examples: Iterable[Example], queries: int, seed: int) -> tuple[list[Example], list[Example]]:
    """Draw the examples to report, and others to practise on. Those are never over a third of all."""
    pool = sorted(examples, key=lambda example: example.id)
    for_practice = min(max(queries // 3, _LEAST_PRACTICE), _MOST_PRACTICE, len(pool) // 3)
    drawn = random.Random(seed).sample(pool, min(len(pool), for_practice + queries))
    return drawn[for_practice:], drawn[:for_practice]


def run_each(
    systems: Mapping[str, System],
    reported: Sequence[Example],
    practice: Sequence[Example],
    progress: Progress,
) -> dict[str, Run]:
    """Warm up on the practice examples, then time each reported one once, so that none is a repeat.

    The systems take turns on each example in a shuffled order, so that neither a busy moment nor a cache
    that another has just warmed favours any of them.
    """
    runs, order, shuffler = {name: Run() for name in systems}, list(systems), random.Random(0)
    for position, example in enumerate([*practice, *reported]):
        shuffler.shuffle(order)
        for name in order:
            start = time.perf_counter()
            hits = systems[name].hits(example)
            elapsed = time.perf_counter() - start
            if position >= len(practice):
                runs[name].hits.append(hits)
                runs[name].milliseconds.append(1000 * elapsed)
        progress(1)
    return runs


def held_out_learned(
    index: Index, questions: QuerySet, examples: Sequence[Example], stage: Stage
) -> System | None:
    """Learn afresh, in folds: the stored weights may have been fitted to these very examples.

    It has the signals that the last `learn` was given, except the field that says what is relevant.
    """
    examples = list(dict.fromkeys(examples))
    if questions.relevance is None or len(examples) < learn.MIN_EXAMPLES:
        return None
    chosen = index.settings.learned or fields.read(index.engine, [], None, None, stage).chosen
    chosen = fields.for_questions(chosen, questions)
    with stage("Learning", len(examples)) as progress:
        validation = CrossValidation(index.engine, chosen, examples, questions.relevance, progress)
    return HeldOutLearned(index, validation)


def _quality(
    relevance: Relevance | None, practice: Sequence[Example], progress: Progress
) -> tuning.Quality | None:
    if relevance is None or not practice:
        return None

    def quality(query: BuiltinQuery) -> float:
        hits = [query.hits(example, with_documents=False) for example in practice]
        progress(len(practice))
        return float(scored(deciding_metric(relevance), relevance, practice, hits).mean())

    return quality
