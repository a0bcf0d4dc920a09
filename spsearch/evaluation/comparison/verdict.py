"""The findings of an experiment on an index: who wins, how surely, and how it was measured."""

import json
from collections.abc import Iterator

from spsearch.evaluation.comparison.adoption import how_to_adopt
from spsearch.evaluation.comparison.builtin_queries import Builtin, MoreLikeThis, Server
from spsearch.evaluation.comparison.experiment import MOST_DOWNLOADED, Comparison
from spsearch.evaluation.comparison.figures import Figures
from spsearch.evaluation.report.findings import Findings, Tradeoff, listing, telling_queries
from spsearch.model.wording import counted, p_value
from spsearch.ranking.measures import MEASURES
from spsearch.relevance import metrics
from spsearch.relevance.judgements import Labels, Links, Relevance
from spsearch.relevance.scoring import QUALITY

_RIVALS = {
    "mlt-default": "default more_like_this",
    "mlt-loosened": "loosened more_like_this",
    "mlt-tuned": "tuned more_like_this",
    "bm25": "BM25",
    "tf-idf": "TF-IDF cosine",
}
_FEW = 30  # With fewer queries, only a very large difference can be told from noise.
_MANY_DELETED = 0.1  # Of all copies. A merge with only_expunge_deletes leaves up to this share.


def conclude(comparison: Comparison, *, illustrated: bool) -> Findings:
    figures, index = Figures(comparison), comparison.index
    name, judged = index.target.rstrip("/").rpartition("/")[2], comparison.relevance is not None
    shared = {"corpus": name, "counts": "binary" if index.settings.binary else "tf"}
    points = {m: (ms, figures.mean(m)) for m, ms in figures.plain["median-ms"].items()}
    usual = "mlt-default" if "mlt-default" in comparison.systems else "bm25"
    if judged:
        own, rival, lead = _best(figures, own=True), _best(figures), figures.by_query[figures.metric]
        shown = telling_queries((lead[own] - lead[rival]).tolist(), own, rival)
        measures = list(dict.fromkeys([own, rival, usual]))
    else:
        shown = {n: f"Query {n + 1} of the sample" for n in range(min(3, len(comparison.examples)))}
        measures = ["sp", "related", usual]
    verdict = _judged_verdict(comparison, figures) if judged else _unjudged_verdict(figures, usual)
    return Findings(
        title=f"Sp, related and their rivals on {name}",
        verdict=[*verdict, *(_deleted_copies(comparison.server) if comparison.server else ())],
        method=list(_method(comparison)),
        results=[shared | row for row in figures.rows()],
        tables=figures.tables(),
        curves={name: figures.curves} if judged else {},
        tradeoff=Tradeoff(QUALITY.get(figures.metric, "overlap with Sp's top 10, %"), points),
        examples=[
            comparison.side_by_side(comparison.examples[n], measures, why)
            for n, why in shown.items()
            if illustrated or not judged
        ],
        winner=figures.ranked[0] if judged and figures.mean(figures.ranked[0]) else None,
    )


def _best(figures: Figures, *, own: bool = False) -> str:
    return next(measure for measure in figures.ranked if (measure in MEASURES) == own)


def _judged_verdict(comparison: Comparison, figures: Figures) -> Iterator[str]:
    if isinstance(comparison.relevance, Labels):
        yield _about_sp(figures)
    winner, own, found = figures.ranked[0], _best(figures, own=True), figures.against_winner
    if not figures.mean(winner):
        yield "No measure found anything relevant, so there is no winner. Check the ids and the text fields."
        return
    other = _best(figures) if winner == own else own
    yield (
        f"The winner is {winner}, with {QUALITY[figures.metric]} {figures.mean(winner):.1f}. The best "
        f"{'rival' if winner == own else 'measure of spsearch'} is {other}, with {figures.mean(other):.1f} "
        f"(p {p_value(found[other].p, '= ')})."
    )
    if level := [measure for measure, lead in found.items() if not lead.sign]:
        yield f"Its lead over {listing(level)} may be noise."
    else:
        yield "Its lead over every other measure is more than noise."
    if len(comparison.examples) < _FEW:
        yield f"So few queries ({len(comparison.examples)}) can show only a large difference."
    yield _scope(comparison.relevance)
    yield _latency(figures, [own, _best(figures)])
    for measure in dict.fromkeys([winner, own]):
        yield how_to_adopt(comparison, measure)


def _scope(relevance: Relevance | None) -> str:
    assert relevance is not None
    answered = f"This answers one question: which measure is best at {relevance.question}."
    if not isinstance(relevance, Labels):
        return (
            f"{answered} It says nothing about finding the same kind of document, which --label-field asks."
        )
    return (
        f'{answered} It says nothing about links. For a "see also" or duplicates box, compare by '
        "--links-field or --qrels, and without those use related."
    )


def _about_sp(figures: Figures) -> str:
    """Labels ask for the same kind of document, which is Sp's own question."""
    found = figures.leads[figures.metric]
    better, level, worse = (
        [name for measure, name in _RIVALS.items() if measure in found and found[measure].sign == sign]
        for sign in (1, 0, -1)
    )
    if better:
        return f"Sp loses here: {listing(better)} {'are' if better[1:] else 'is'} better."
    if not level:
        return f"Sp is better here than {listing(worse)}."
    beaten = f" Sp is better than {listing(worse)}." if worse else ""
    return f"Sp cannot be told apart from {listing(level)} here: the difference may be noise.{beaten}"


def _unjudged_verdict(figures: Figures, usual: str) -> Iterator[str]:
    yield "Without labels, links or qrels, there is no telling which ranking is better. Read the examples."
    yield (
        f"Of Sp's top 10, related finds {figures.mean('related'):.0f}% "
        f"and {_RIVALS[usual]} {figures.mean(usual):.0f}%."
    )
    yield _latency(figures, ["sp", "related", usual])


def _latency(figures: Figures, measures: list[str]) -> str:
    ms = figures.plain["median-ms"]
    return f"The median query takes {listing([f'{ms[name]:.1f} ms with {name}' for name in measures])}."


def _deleted_copies(server: Server) -> Iterator[str]:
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
        f"POST /{server.view.index}/_forcemerge?only_expunge_deletes=true and compare again."
    )


def _method(comparison: Comparison) -> Iterator[str]:
    index, relevance, systems = comparison.index, comparison.relevance, comparison.systems
    queries = len(comparison.examples)
    yield (
        f"{queries:,} {'query' if queries == 1 else 'queries'} on {index.target}, "
        f"which has {counted(len(index), 'document')}."
    )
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
        plain = [name for name, each in systems.items() if isinstance(each, Builtin) and not each.weighted]
        but = f", except {listing(plain)}, which did better without on the tuning queries" if plain else ""
        yield f"Every measure has the field weights {', '.join(index.settings.spelled_fields)}{but}."
    if "tf-idf" not in systems:
        yield f"tf-idf is left out above {MOST_DOWNLOADED:,} documents on a server. Compare on a mirror."
    in_memory = "bm25 and tf-idf rank" if comparison.server is None else "tf-idf ranks"
    yield (
        f"Latency is the client's, for {metrics.DEPTH} whole documents, with the measures taking turns, "
        f"after {comparison.practice} queries to warm up, and with no request cache."
        + (f" But {in_memory} in memory, with no documents to fetch." if "tf-idf" in systems else "")
    )
