"""The steps of `learn`: read the examples, cross-validate, compare with the fixed measures, and store."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace

from spsearch.errors import InputError
from spsearch.index.learning import fields
from spsearch.index.learning.cutoffs import cutoffs
from spsearch.index.learning.fitting import spreads
from spsearch.index.learning.folds import CrossValidation, ranked
from spsearch.index.learning.report import HeldOut, LearningReport, SignalWeight
from spsearch.index.query import Query
from spsearch.measure.learned.reranker import DEPTH
from spsearch.mirroring import MirrorEngine
from spsearch.model.engine import Engine, Stage
from spsearch.model.learned import Learned
from spsearch.model.wording import counted
from spsearch.ranking.measures import MEASURES
from spsearch.relevance import metrics, questions
from spsearch.relevance.judgements import Relevance
from spsearch.relevance.questions import Example, Judges
from spsearch.relevance.scoring import QUALITY, deciding_metric, scored
from spsearch.relevance.significance import LEVEL, leads

MOST_EXAMPLES = 400  # On the judged sets, 25 examples already give three quarters of the gain.
FEWEST_EXAMPLES = 10  # Fewer cannot fill the folds.
MOST_STORED_LINKS = 50_000  # From qrels. They are stored with the weights, and read with the settings.
WITHOUT_LINKS = "learned, without links"

_Hits = Mapping[str, Sequence[str]]


def learn(
    engine: Engine,
    judges: Judges,
    signals: Sequence[str],
    vector_field: str | None,
    title_field: str | None,
    *,
    dry_run: bool,
    stage: Stage,
) -> LearningReport:
    """Nothing is stored before the last step, so an error changes nothing."""
    judges.check(required=True)
    fields.check_names(
        engine.settings, judges.links_field or judges.label_field, [*signals, vector_field, title_field]
    )
    notes: list[str] = []
    asked = questions.read(engine, judges, stage, notes.append)
    relevance, examples = asked.relevance, drawn(asked.examples)
    assert relevance is not None
    _check_enough(len(examples), "a relevant document", notes)
    named = fields.read(engine, signals, vector_field, title_field, stage)
    with stage("Learning", len(examples)) as progress:
        chosen = replace(named.chosen, links=asked.links)
        validation = CrossValidation(engine, chosen, examples, relevance, progress, named.unkept)
    _check_enough(
        sum(bool((row.grades > 0).any()) for row in validation.rows),
        f"a relevant document among the best {DEPTH} by related",
        notes,
    )

    metric = deciding_metric(relevance)
    hits = _held_out_hits(engine, validation, examples, relevance, stage)
    quality = _quality(metric, relevance, examples, hits)
    ids = [example.id for example in examples]
    table = cutoffs(engine, asked.ids, asked.links, ids, stage) if asked.links else ()

    settings, weights = engine.settings, validation.weights()
    in_use = settings.measure == "learned"
    baseline = settings.learned.baseline if settings.learned and in_use else settings.measure
    against = next(row for row in quality if row.measure == baseline)
    wins = (against.lead or 0) > 0 and (against.p or 0) < LEVEL
    if (
        wins
        and not relevance.is_complete
        and _loses_if_unmarked_are_wrong(metric, relevance, examples, hits, baseline)
    ):
        wins = False
        notes.append(
            "learned ranks the marked hits well, but puts many unmarked ones above them. Mark those too."
        )
    best = max((row for row in quality if row.lead is not None), key=lambda row: row.score)
    if best.score > quality[0].score and best.measure != baseline:
        notes.append(f"{best.measure} scores higher than learned here, so consider --measure {best.measure}.")
    stored = not dry_run and (wins or not in_use)  # Weights that are in use give way only to a win.
    if stored:
        seen = sorted([*ids, *relevance.without_a_hit(asked.ids)])
        learned = replace(validation.learned(weights), examples=seen, baseline=baseline)
        _store(engine, "learned" if wins else baseline, _with_links(learned, judges.links_field), stage)

    strengths = (weights * spreads([row.values[-1] for row in validation.rows])).tolist()
    described = [
        SignalWeight(s.name, round(w, 3), s.favours(w))
        for s, w in zip(validation.signals, strengths, strict=True)
    ]
    return LearningReport(
        question=relevance.question,
        examples=tuple(sorted(ids)),
        metric=QUALITY[metric],
        quality=quality,
        signals=tuple(sorted(described, key=lambda signal: -abs(signal.weight))),
        cutoffs=table,
        wins=wins,
        stored=stored,
        adopted=stored and wins,
        verdict=_comparison(quality[0], against, wins, QUALITY[metric])
        + " "
        + _outcome(baseline, wins, stored, dry_run),
        notes=tuple(notes),
    )


def drawn(examples: Sequence[Example]) -> list[Example]:
    pool = sorted(examples, key=lambda example: example.id)
    return random.Random(0).sample(pool, min(MOST_EXAMPLES, len(pool)))


def _check_enough(found: int, having: str, notes: Sequence[str]) -> None:
    if found < FEWEST_EXAMPLES:
        few = f"There are too few examples to learn from: {counted(found, 'example')} with {having}."
        remedy = f"It takes {FEWEST_EXAMPLES}. Add links or labels, or mark more hits in spsearch browse."
        raise InputError(" ".join([few, *notes, remedy]))


def _held_out_hits(
    engine: Engine,
    validation: CrossValidation,
    examples: Sequence[Example],
    relevance: Relevance,
    stage: Stage,
) -> dict[str, _Hits]:
    hits: dict[str, _Hits] = {"learned": validation.held_out_hits()}
    if validation.chosen.links:
        hits[WITHOUT_LINKS] = validation.held_out_hits(with_links=False)
    fixed = [measure for measure in MEASURES.values() if not measure.needs_weights]
    depth = metrics.DEPTH if relevance.is_complete else DEPTH
    with stage("Trying the fixed measures", len(fixed) * len(examples)) as progress:
        for measure in fixed:
            found = ranked(engine, Query(depth, measure, fields=()), examples, progress)
            hits[measure.name] = {
                example.id: [match.id for match in top.matches] for example, _, top in found
            }
    return hits


def _quality(
    metric: str, relevance: Relevance, examples: Sequence[Example], hits: Mapping[str, _Hits]
) -> tuple[HeldOut, ...]:
    """A hit that nobody has marked is unknown, so every ranking is judged without those."""
    by_example = {
        name: scored(
            metric,
            relevance,
            examples,
            ([hit for hit in found.get(e.id, ()) if relevance.is_judged(e.id, hit)] for e in examples),
        )
        for name, found in hits.items()
    }
    tested = leads({name: values for name, values in by_example.items() if name != WITHOUT_LINKS}, "learned")
    return tuple(
        HeldOut(name, float(values.mean()), *((-tested[name].mean, tested[name].p) if name in tested else ()))
        for name, values in by_example.items()
    )


def _loses_if_unmarked_are_wrong(
    metric: str, relevance: Relevance, examples: Sequence[Example], hits: Mapping[str, _Hits], baseline: str
) -> bool:
    by_example = {
        name: scored(metric, relevance, examples, (hits[name].get(example.id, ()) for example in examples))
        for name in ("learned", baseline)
    }
    return leads(by_example, baseline)["learned"].sign < 0


def _with_links(learned: Learned, links_field: str | None) -> Learned:
    """Links in a field are read from the documents, so later ones vote too. Those of qrels are stored."""
    if links_field:
        return replace(learned, links={}, links_field=links_field)
    if (total := sum(map(len, learned.links.values()))) > MOST_STORED_LINKS:
        raise InputError(
            f"The qrels have {total:,} links, and at most {MOST_STORED_LINKS:,} can be stored. "
            "Put them in a field of the documents, and pass --links-field."
        )
    return learned


def _store(engine: Engine, measure: str, learned: Learned, stage: Stage) -> None:
    engine.set_measure(measure, learned)
    if isinstance(engine, MirrorEngine) and engine.lacking(learned.signal_fields):
        with stage("Copying the signals' fields", engine.count()) as progress:
            engine.sync(progress=progress)


def _comparison(learned: HeldOut, against: HeldOut, wins: bool, metric: str) -> str:
    figures = f"{metric} {learned.score:.1f} against {against.score:.1f} on held-out examples"
    return f"learned {'beats' if wins else 'does not beat'} {against.measure} beyond noise, with {figures}."


def _outcome(baseline: str, wins: bool, stored: bool, dry_run: bool) -> str:
    if dry_run:
        return "This was a dry run, so nothing was stored."
    if wins:
        return "It is now the index's measure."
    if stored:
        return f"The index's measure stays {baseline}. The weights are stored, so --measure learned works."
    return (
        f"The index keeps its present weights. To replace them anyway, first set its measure to {baseline}."
    )
