"""The findings of a comparison: who wins, how surely, how to adopt it, and the method."""

import json
import shlex
from collections.abc import Iterator

from spsearch.evaluation.comparison.builtin_queries import BuiltinQuery, MoreLikeThis, WholeText
from spsearch.evaluation.comparison.cluster_index import ClusterIndex
from spsearch.evaluation.comparison.experiment import MOST_DOWNLOADED, Comparison
from spsearch.evaluation.comparison.figures import Figures
from spsearch.evaluation.comparison.systems import HeldOutLearned, InMemoryRival
from spsearch.evaluation.report.findings import Findings, Tradeoff, listing, queries_to_show
from spsearch.model.learned import Learned
from spsearch.model.wording import counted, p_value
from spsearch.ranking.measures import MEASURES
from spsearch.relevance import metrics
from spsearch.relevance.judgements import Labels, Links, Relevance
from spsearch.relevance.scoring import QUALITY
from spsearch.relevance.trec import Qrels, topics_beside

_RIVALS = {
    "mlt-default": "default more_like_this",
    "mlt-loosened": "loosened more_like_this",
    "mlt-tuned": "tuned more_like_this",
    "bm25": "BM25",
    "tf-idf": "TF-IDF cosine",
}
_BEYOND_LINKS = "It says nothing about finding the same kind of document, which --label-field asks."
_BEYOND_LABELS = (
    'It says nothing about links. For a "see also" or duplicates box, compare by --links-field or --qrels, '
    "and without those use related."
)
_FEW = 30  # With fewer queries, only a very large difference can be told from noise.
_MANY_DELETED = 0.1  # Of all copies. A merge with only_expunge_deletes leaves up to this share.
_ID, _TEXT = "THE EXAMPLE'S ID", "THE EXAMPLE'S TEXT"  # Placeholders in a query that is printed.


def findings_of(comparison: Comparison, *, illustrated: bool) -> Findings:
    figures, index, relevance = Figures(comparison), comparison.index, comparison.relevance
    baseline = "mlt-default" if "mlt-default" in comparison.systems else "bm25"
    if relevance is None:
        verdict, winner = _unjudged_verdict(figures, baseline), None
        shown = {n: f"Query {n + 1} of the sample" for n in range(min(3, len(comparison.examples)))}
        measures = ["sp", "related", baseline]
    else:
        verdict = _judged_verdict(comparison, relevance, figures)
        winner = figures.ranked[0] if figures.mean(figures.ranked[0]) else None
        own, rival, quality = figures.best_own, figures.best_rival, figures.by_query[figures.metric]
        shown = queries_to_show((quality[own] - quality[rival]).tolist(), own, rival) if illustrated else {}
        measures = list(dict.fromkeys([own, rival, baseline]))
    name = index.target.rstrip("/").rpartition("/")[2]
    shared = {"corpus": name, "counts": "binary" if index.settings.binary else "tf"}
    points = {measure: (ms, figures.mean(measure)) for measure, ms in figures.by_run["median-ms"].items()}
    return Findings(
        title=f"Sp, related and their rivals on {name}",
        verdict=[*verdict, *(_deleted_copies(comparison.server) if comparison.server else ())],
        method=list(_method(comparison)),
        results=[shared | row for row in figures.rows()],
        tables=figures.tables(),
        curves={name: figures.curves} if figures.curves else {},
        tradeoff=Tradeoff(QUALITY.get(figures.metric, "overlap with Sp's top 10, %"), points),
        examples=[comparison.side_by_side(comparison.examples[n], measures, why) for n, why in shown.items()],
        winner=winner,
    )


def _judged_verdict(comparison: Comparison, relevance: Relevance, figures: Figures) -> Iterator[str]:
    if isinstance(relevance, Labels):
        yield _about_sp(figures)
    winner, own, found = figures.ranked[0], figures.best_own, figures.against_winner
    if not figures.mean(winner):
        yield "No measure found anything relevant, so there is no winner. Check the ids and the text fields."
        return
    other = figures.best_rival if winner == own else own
    yield (
        f"The winner is {winner}, with {QUALITY[figures.metric]} {figures.mean(winner):.1f}. The best "
        f"{'rival' if winner == own else 'measure of spsearch'} is {other}, with {figures.mean(other):.1f} "
        f"(p {p_value(found[other].p, '= ')})."
    )
    if close := [measure for measure, lead in found.items() if not lead.sign]:
        yield f"Its lead over {listing(close)} may be noise."
    else:
        yield "Its lead over every other measure is more than noise."
    if len(comparison.examples) < _FEW:
        yield f"So few queries ({len(comparison.examples)}) can show only a large difference."
    answered = f"This answers one question: which measure is best at {relevance.question}."
    yield f"{answered} {_BEYOND_LABELS if isinstance(relevance, Labels) else _BEYOND_LINKS}"
    yield _latency(figures, [own, figures.best_rival])
    for measure in dict.fromkeys([winner, own]):
        yield how_to_adopt(comparison, measure)


def _about_sp(figures: Figures) -> str:
    """Sp is meant to find the same kind of document, so with labels it gets a sentence of its own."""
    found = figures.leads[figures.metric]
    better, close, worse = (
        [name for measure, name in _RIVALS.items() if measure in found and found[measure].sign == sign]
        for sign in (1, 0, -1)
    )
    if better:
        return f"Sp loses here: {listing(better)} {'are' if better[1:] else 'is'} better."
    if not close:
        return f"Sp is better here than {listing(worse)}."
    beaten = f" Sp is better than {listing(worse)}." if worse else ""
    return f"Sp cannot be told apart from {listing(close)} here: the difference may be noise.{beaten}"


def _unjudged_verdict(figures: Figures, baseline: str) -> Iterator[str]:
    yield "Without labels, links or qrels, there is no telling which ranking is better. Read the examples."
    related, rival = figures.mean("related"), figures.mean(baseline)
    yield f"Of Sp's top 10, related finds {related:.0f}% and {_RIVALS[baseline]} {rival:.0f}%."
    yield _latency(figures, ["sp", "related", baseline])


def _latency(figures: Figures, measures: list[str]) -> str:
    ms = figures.by_run["median-ms"]
    return f"The median query takes {listing([f'{ms[name]:.1f} ms with {name}' for name in measures])}."


def how_to_adopt(comparison: Comparison, measure: str) -> str:
    index, system = comparison.index, comparison.systems[measure]
    if isinstance(system, HeldOutLearned):
        return _how_to_learn(comparison, system.signal_fields)
    if measure == index.settings.measure:
        return f"{measure} is this index's measure already, so there is nothing to change for this question."
    if measure in MEASURES:
        command = shlex.join(["spsearch", "index", index.target, "--measure", measure])
        return f"To make {measure} this index's measure, run: {command}"
    if isinstance(system, MoreLikeThis):
        query = system.like({"_id": _ID} if comparison.examples[0].text is None else _TEXT)
        return f"To adopt {measure}, send this query: {json.dumps(query, ensure_ascii=False)}"
    if isinstance(system, WholeText):
        query = {"bool": {"should": system.matches(_TEXT)}}
        return f"To adopt {measure}, send this query: {json.dumps(query, ensure_ascii=False)}"
    fields = ", ".join(index.settings.spelled_fields)
    if measure == "bm25":
        return f"To adopt bm25, send a search server a match query of the whole example (fields: {fields})."
    return (
        "To adopt tf-idf, rank in your own program by the cosine of scikit-learn's "
        f"TfidfVectorizer(sublinear_tf=True) (fields: {fields})."
    )


def _how_to_learn(comparison: Comparison, signals: Learned) -> str:
    command = ["spsearch", "learn", comparison.index.target]
    for field in signals.fields:
        command += ["--signal", field]
    if signals.vector_field:
        command += ["--vector-field", signals.vector_field]
    if signals.title_field and comparison.index.settings.learned:  # Otherwise `learn` finds the same one.
        command += ["--title-field", signals.title_field]
    advice = "To learn from these examples, and rank by the result if it wins,"
    if isinstance(comparison.relevance, Qrels) and any(each.text for each in comparison.examples):
        advice += f" keep the topics in {topics_beside(comparison.relevance.path)}, and"
    return f"{advice} run: {shlex.join([*command, *comparison.judged_by])}"


def _deleted_copies(server: ClusterIndex) -> Iterator[str]:
    """The server counts a term in deleted copies too, but divides by the number of live documents."""
    share = server.deleted_share()
    if share is None:
        seen = (
            "The server would not say how many deleted copies the index holds. Attach leaves many, and they"
        )
    elif share > _MANY_DELETED:
        seen = f"{share:.0%} of the copies in this index are deleted ones, as after attach. They"
    else:
        return
    yield (
        f"Caution: {seen} distort the statistics of more_like_this, so a lead over it may be overstated. "
        "For a fair figure, wait a minute after the last write, send "
        f"POST /{server.name}/_forcemerge?only_expunge_deletes=true and compare again."
    )


def _method(comparison: Comparison) -> Iterator[str]:
    index, relevance, systems = comparison.index, comparison.relevance, comparison.systems
    queries = "1 query" if len(comparison.examples) == 1 else f"{len(comparison.examples):,} queries"
    yield f"{queries} on {index.target}, which has {counted(len(index), 'document')}."
    if isinstance(relevance, Labels):
        yield "A hit is relevant when it shares a label with the example, which is left out of its own hits."
    elif isinstance(relevance, Links):
        yield "A hit is relevant when the example links to it."
    elif relevance is not None:
        yield "A hit is relevant when the qrels grade it above 0; one that they do not name is not."
    if relevance is not None:
        yield metrics.MAP_NOTE
    if "learned" in systems:
        yield (
            "learned is fitted afresh in four folds, so each query is ranked by weights that never saw it, "
            "and none of its own links votes."
        )
    if isinstance(tuned := systems.get("mlt-tuned"), MoreLikeThis):
        if relevance is not None and comparison.practice:
            parameters = json.dumps(tuned.parameters)
            yield f"mlt-tuned was tuned on {comparison.practice} other queries: {parameters}."
        else:
            yield "With nothing to tune on, mlt-tuned uses all terms and no thresholds."
    if index.settings.weights:
        builtin = {name: each for name, each in systems.items() if isinstance(each, BuiltinQuery)}
        plain = [name for name, query in builtin.items() if not query.weighted]
        but = f", except {listing(plain)}, which did better without on the tuning queries" if plain else ""
        yield f"Every measure has the field weights {', '.join(index.settings.spelled_fields)}{but}."
    if "tf-idf" not in systems:
        yield f"tf-idf is left out above {MOST_DOWNLOADED:,} documents on a server. Compare on a mirror."
    in_memory = "bm25 and tf-idf rank" if isinstance(systems.get("bm25"), InMemoryRival) else "tf-idf ranks"
    yield (
        f"Latency is the client's, for {metrics.DEPTH} whole documents, with the measures taking turns, "
        f"after {comparison.practice} queries to warm up, and with no request cache."
        + (f" But {in_memory} in memory, with no documents to fetch." if "tf-idf" in systems else "")
    )
