"""Cross-validation: each example is ranked by weights that were fitted without it, and without its links."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spsearch.index.examples import ExampleReader
from spsearch.index.learning.fitting import fit, standard_deviations
from spsearch.index.learning.report import SignalWeight
from spsearch.index.query import Examples, Query
from spsearch.measure.learned import reranker
from spsearch.measure.learned.candidates import Candidates
from spsearch.measure.learned.signals import LINK_SIGNALS, signals_of
from spsearch.model.arrays import Array
from spsearch.model.batches import batched
from spsearch.model.documents import Document
from spsearch.model.engine import Engine, Progress
from spsearch.model.learned import Learned
from spsearch.model.search import Search, TopDocs
from spsearch.ranking import pipeline
from spsearch.ranking.measures import MEASURES, Measure
from spsearch.relevance.judgements import Relevance
from spsearch.relevance.questions import Example

FOLDS = 4
_BATCH = 16  # Searches at once. Each holds the term vectors of all its candidates.


@dataclass(frozen=True, slots=True)
class TrainingExample:
    """One example's candidates, with their grades and the values of their signals."""

    id: str
    fold: int
    hits: Sequence[str]
    grades: Array
    """NaN for a candidate that nobody has marked."""
    values: Sequence[Array]
    """A matrix for each fold, with that fold's links hidden. In the last, only this example's are hidden."""


class CrossValidation:
    def __init__(
        self,
        engine: Engine,
        chosen: Learned,
        examples: Sequence[Example],
        relevance: Relevance,
        progress: Progress,
        unkept: Mapping[str, Document] | None = None,
    ) -> None:
        """`chosen` names the signals' fields, and has all the links. The examples must be in random order."""
        self.chosen, self.signals = chosen, signals_of(chosen)
        self.examples, self.relevance = examples, relevance
        self.fold_of = {example.id: number % FOLDS for number, example in enumerate(examples)}
        self.hidden = [frozenset(example.id for example in examples[fold::FOLDS]) for fold in range(FOLDS)]
        self.training: list[TrainingExample] = []
        query = Query(reranker.DEPTH, MEASURES["related"], explain=True)
        for example, search, top in rank_each(engine, query, examples, progress):
            if unkept:
                search, top = _with_fields(unkept, search, top)
            self.training.append(self._training_example(example.id, Candidates(engine, search, top, chosen)))

    def weights(self, fold: int | None = None, *, with_links: bool = True) -> Array:
        """Fit them without a fold's examples, or on all. A signal that is left out gets the weight 0."""
        used = np.array([with_links or signal not in LINK_SIGNALS for signal in self.signals])
        # Links to the held-out examples are hidden too, so those count as irrelevant. Labels stay.
        hidden = self.hidden[fold] if fold is not None and self.chosen.links else ()
        training = [each for each in self.training if each.fold != fold]
        values = [each.values[-1 if fold is None else fold] * used for each in training]
        grades = [each.grades * [hit not in hidden for hit in each.hits] for each in training]
        return fit(values, grades) if values else np.eye(len(self.signals))[0]

    def held_out_hits(self, *, with_links: bool = True) -> dict[str, list[str]]:
        weights = [self.weights(fold, with_links=with_links) for fold in range(FOLDS)]
        found = {}
        for each in self.training:
            scores = reranker.scores(each.values[each.fold], weights[each.fold])
            found[each.id] = [hit for _, hit in sorted(zip((-scores).tolist(), each.hits, strict=True))]
        return found

    def learned(self, weights: Array) -> Learned:
        """Name the weights and round them to four digits, which is precise enough and easier to read."""
        named = zip((signal.name for signal in self.signals), weights.tolist(), strict=True)
        return replace(self.chosen, weights={name: float(f"{weight:.4g}") for name, weight in named})

    def signal_weights(self, weights: Array) -> tuple[SignalWeight, ...]:
        """Return what one standard deviation of each signal adds to a score, the strongest first."""
        strengths = (weights * standard_deviations([each.values[-1] for each in self.training])).tolist()
        described = [
            SignalWeight(signal.name, round(strength, 3), signal.favours(strength))
            for signal, strength in zip(self.signals, strengths, strict=True)
        ]
        return tuple(sorted(described, key=lambda signal: -abs(signal.weight)))

    def held_out_measures(self) -> dict[str, Measure]:
        """Return, for each example, a `learned` that was fitted without it and hides its fold's links."""
        measures = [
            replace(
                MEASURES["learned"],
                reranker=partial(reranker.rerank_by, self.learned(self.weights(fold)), hidden),
                needs_weights=False,
            )
            for fold, hidden in enumerate(self.hidden)
        ]
        return {id: measures[fold] for id, fold in self.fold_of.items()}

    def _training_example(self, id: str, candidates: Candidates) -> TrainingExample:
        values = reranker.signal_values(candidates, self.signals)
        by_fold = [values] * FOLDS
        if columns := [column for column, signal in enumerate(self.signals) if signal in LINK_SIGNALS]:
            by_fold = [values.copy() for _ in self.hidden]
            for matrix, hidden in zip(by_fold, self.hidden, strict=True):
                matrix[:, columns] = reranker.signal_values(candidates.hiding(hidden), LINK_SIGNALS)
        gain, is_judged = self.relevance.gain, self.relevance.is_judged
        grades = np.array([gain(id, hit) if is_judged(id, hit) else np.nan for hit in candidates.ids], float)
        return TrainingExample(id, self.fold_of[id], candidates.ids, grades, [*by_fold, values])


def _with_fields(fields: Mapping[str, Document], search: Search, top: TopDocs) -> tuple[Search, TopDocs]:
    """Add to the example and its candidates the fields that a mirror does not keep yet."""
    by_id = zip(search.example_ids, search.example_documents, strict=False)  # A topic has no id.
    examples = [document | fields.get(id, {}) for id, document in by_id]
    matches = [match._replace(document=match.document | fields.get(match.id, {})) for match in top.matches]
    return replace(search, example_documents=examples), top._replace(matches=matches)


def rank_each(
    engine: Engine, query: Query, examples: Sequence[Example], progress: Progress
) -> Iterator[tuple[Example, Search, TopDocs]]:
    """Run a query on each example, and yield those that have a hit. One that has been deleted has none."""
    reader = ExampleReader(engine)
    for batch in batched(examples, _BATCH):
        ids = {example.id for example in batch if example.text is None}
        read = {Example(id): Examples.of(record) for id, record in engine.get(ids).items()} if ids else {}
        read |= {example: reader.read([], [example.text]) for example in batch if example.text is not None}
        asked = {each: search for each in batch if each in read and (search := query.search(read[each]))}
        tops = pipeline.rank(engine, query.measure, list(asked.values()))
        yield from ((*each, top) for each, top in zip(asked.items(), tops, strict=True) if top.matches)
        progress(len(batch))
