"""The steps of `learn`: read the examples, cross-validate, compare with the fixed measures, and store."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace

from spsearch.errors import Error, InputError
from spsearch.index.learning import fields
from spsearch.index.learning.cutoffs import cutoffs
from spsearch.index.learning.folds import CrossValidation
from spsearch.index.learning.report import LearningReport
from spsearch.index.learning.trial import Trial
from spsearch.measure.learned.reranker import DEPTH
from spsearch.mirroring import MirrorEngine
from spsearch.model.engine import Engine, Stage
from spsearch.model.learned import Learned
from spsearch.model.wording import counted
from spsearch.relevance import questions
from spsearch.relevance.questions import Example, Notify, RelevanceSource

MAX_EXAMPLES = 400  # On the judged sets, 25 examples already give three quarters of the gain.
MIN_EXAMPLES = 10  # Fewer cannot fill the folds.
MAX_STORED_LINKS = 50_000  # Links from qrels are stored with the weights, and read with the settings.


def learn(
    engine: Engine,
    source: RelevanceSource,
    signals: Sequence[str],
    vector_field: str | None,
    title_field: str | None,
    *,
    dry_run: bool,
    stage: Stage,
) -> LearningReport:
    """Nothing is stored before the last step, so an error changes nothing."""
    source.check(required=True)
    answers = source.links_field or source.label_field
    fields.check_names(engine.settings, answers, [*signals, vector_field, title_field])
    notes: list[str] = []
    asked = questions.read(engine, source, stage, notes.append)
    relevance, examples = asked.relevance, sample_examples(asked.examples)
    assert relevance is not None
    _check_enough(len(examples), "a relevant document", notes)
    if source.qrels and (too_many := _too_many_to_store(asked.links)):
        if not dry_run:
            raise InputError(too_many)
        notes.append(too_many)
    named = fields.read(engine, signals, vector_field, title_field, stage)
    with stage("Learning", len(examples)) as progress:
        chosen = fields.for_questions(named.chosen, asked)
        validation = CrossValidation(engine, chosen, examples, relevance, progress, named.unkept)
    within_reach = sum(bool((each.grades > 0).any()) for each in validation.training)
    _check_enough(within_reach, f"a relevant document among the best {DEPTH} by related", notes)

    settings, ids = engine.settings, [example.id for example in examples]
    in_use = settings.measure == "learned"
    baseline = settings.learned.baseline if settings.learned and in_use else settings.measure
    trial = Trial(engine, validation, stage)
    wins = trial.learned_beats(baseline, notes.append)
    table = cutoffs(engine, asked, ids, stage) if asked.links else ()

    weights = validation.weights()
    stored = not dry_run and (wins or not in_use)  # Weights that are in use are replaced only by a win.
    if stored:
        seen = sorted([*ids, *relevance.with_nothing_relevant(asked.ids)])
        learned = replace(validation.learned(weights), examples=seen, baseline=baseline)
        if source.links_field:  # These links are read from the documents, so later ones vote too.
            learned = replace(learned, links={}, links_field=source.links_field)
        _store(engine, "learned" if wins else baseline, learned, stage, notes.append)
    return LearningReport(
        question=relevance.question,
        examples=tuple(sorted(ids)),
        metric=trial.metric_name,
        quality=tuple(trial.quality.values()),
        signals=validation.signal_weights(weights),
        cutoffs=table,
        wins=wins,
        stored=stored,
        adopted=stored and wins,
        verdict=f"{trial.summary(baseline, wins)} {_outcome(baseline, wins, stored, dry_run)}",
        notes=tuple(notes),
    )


def sample_examples(examples: Sequence[Example]) -> list[Example]:
    pool = sorted(examples, key=lambda example: example.id)
    return random.Random(0).sample(pool, min(MAX_EXAMPLES, len(pool)))


def _check_enough(found: int, having: str, notes: Sequence[str]) -> None:
    if found < MIN_EXAMPLES:
        few = f"There are too few examples to learn from: {counted(found, 'example')} with {having}."
        remedy = f"It takes {MIN_EXAMPLES}. Add links or labels, or mark more hits in spsearch browse."
        raise InputError(" ".join([few, *notes, remedy]))


def _too_many_to_store(links: Mapping[str, Sequence[str]]) -> str | None:
    if (total := sum(map(len, links.values()))) <= MAX_STORED_LINKS:
        return None
    return (
        f"The qrels have {total:,} links, and at most {MAX_STORED_LINKS:,} can be stored. "
        "Put them in a field of the documents, and pass --links-field."
    )


def _store(engine: Engine, measure: str, learned: Learned, stage: Stage, notify: Notify) -> None:
    engine.set_measure(measure, learned)
    if isinstance(engine, MirrorEngine) and engine.lacking(learned.signal_fields):
        try:
            with stage("Copying the signals' fields", engine.count()) as progress:
                engine.sync(progress=progress)
        except Error as error:
            notify(f"The weights are stored, but their fields count only after spsearch sync. {error}")


def _outcome(baseline: str, wins: bool, stored: bool, dry_run: bool) -> str:
    if dry_run:
        return "This was a dry run, so nothing was stored."
    if wins:
        return "It is now the index's measure."
    if stored:
        return f"The index's measure stays {baseline}. The weights are stored, so --measure learned works."
    remedy = f"To replace them anyway, first set its measure to {baseline}."
    return f"The index keeps its present weights. {remedy}"
