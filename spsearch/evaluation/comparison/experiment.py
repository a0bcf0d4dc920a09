"""The experiment on an index: choose examples, set up the rivals, and time every system on them."""

import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from spsearch.errors import Error
from spsearch.evaluation.comparison import tuning
from spsearch.evaluation.comparison.builtin_queries import Builtin
from spsearch.evaluation.comparison.cluster_index import ClusterIndex, DirectIndex, MirroredIndex
from spsearch.evaluation.comparison.systems import HeldOutLearned, InMemory, Like, System, Vectors
from spsearch.evaluation.matrix.rivals import lucene_bm25, tf_idf
from spsearch.evaluation.report.findings import SHOWN_HITS, SHOWN_TERMS, ShownHit, SideBySide, preview
from spsearch.index.index import Index
from spsearch.index.learning import fields, learn
from spsearch.index.learning.folds import CrossValidation
from spsearch.mirroring import MirrorEngine
from spsearch.model.documents import texts_of
from spsearch.model.engine import Progress, Stage
from spsearch.model.results import Hit
from spsearch.relevance.judgements import Relevance
from spsearch.relevance.questions import Example, Questions
from spsearch.relevance.scoring import deciding_metric, scored

MOST_DOWNLOADED = 500_000
"""The most documents that are fetched from a server for TF-IDF. So many abstracts take about 2 GB."""
# Examples for tuning and warming up. Fewer would tune on noise, and tuning asks each some 25 times.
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
    server: DirectIndex | None,
    open_again: Callable[[], Index],
    questions: Questions,
    *,
    queries: int,
    seed: int,
    stage: Stage,
    notify: Callable[[str], None],
) -> Comparison:
    reported, practice = split(questions.examples, queries, seed)
    if server:
        server.prepare([*practice, *reported])
    rivals: dict[str, System] = {}
    if on_cluster := server or _mirrored(index, notify):
        with stage("Tuning more_like_this", None) as progress:
            rivals |= tuning.builtin_rivals(on_cluster, _quality(questions.relevance, practice, progress))
    else:
        reported = [*reported, *practice][:queries]  # Nothing is tuned, so scarce judgements can all count.

    # On a server each measure opens the index for itself, or one would fill the others' cache of histograms.
    opened = open_again if server else lambda: index
    own: dict[str, System] = {"sp": Like(opened(), measure="sp")}
    if server:
        own["sp-fast"] = Like(opened(), measure="sp", fast=True)
    own |= {measure: Like(opened(), measure=measure) for measure in ("hybrid", "related")}
    if learned := held_out_learned(opened(), questions, [*reported, *practice], stage):
        own["learned"] = learned

    if not server or len(index) <= MOST_DOWNLOADED:
        with stage("Reading term vectors", len(index)) as progress:
            vectors = Vectors(index, progress)
        if not server:
            rivals["bm25"] = InMemory(vectors, lucene_bm25)
        rivals["tf-idf"] = InMemory(vectors, tf_idf)
    systems = own | rivals
    with stage("Querying", len(practice) + len(reported)) as progress:
        runs = run_each(systems, reported, practice, progress)
    return Comparison(
        index, on_cluster, systems, reported, questions.relevance, runs, len(practice), questions.flag
    )


def split(examples: Iterable[Example], queries: int, seed: int) -> tuple[list[Example], list[Example]]:
    """Draw the examples to report, and others to practise on. Those are never over a third of all."""
    pool = sorted(examples, key=lambda example: example.id)
    spare = min(max(queries // 3, _LEAST_PRACTICE), _MOST_PRACTICE, len(pool) // 3)
    drawn = random.Random(seed).sample(pool, min(len(pool), spare + queries))
    return drawn[spare:], drawn[:spare]


def run_each(
    systems: Mapping[str, System],
    reported: Sequence[Example],
    practice: Sequence[Example],
    progress: Progress,
) -> dict[str, Run]:
    """Warm up on the practice examples, then time each reported one once, so that none is a repeat.

    The systems take turns on each example in a shuffled order, so a busy moment or a page that another
    has just read favours none of them.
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
    return HeldOutLearned(index, validation)


def _mirrored(index: Index, notify: Callable[[str], None]) -> MirroredIndex | None:
    """A mirror works without its cluster, so the comparison does too."""
    if not isinstance(index.engine, MirrorEngine):
        return None
    try:
        mirrored = MirroredIndex(index)
        mirrored.search({"size": 0, "track_total_hits": False})
    except Error as error:
        notify(f"warning: more_like_this is left out, since the mirror's index cannot be searched. {error}")
        return None
    return mirrored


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
