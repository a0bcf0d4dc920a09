"""Blind judging: the pool of an example's hits, and the score that the marks give each ranking."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
import xxhash

from spsearch.browse.columns import Found, Ranking, Scope
from spsearch.browse.marks import Marks
from spsearch.errors import Error, InputError, NotFoundError
from spsearch.evaluation.comparison.systems import Example
from spsearch.index.index import Index
from spsearch.model.wording import counted
from spsearch.relevance import significance, trec

# The score is watched as it grows, and every look is another chance for noise to pass a test. Simulated
# with two equal rankings and a look after each of 5 to 100 examples, 0.05 names a winner in 32% of the
# runs, and this level in 5%.
LEVEL = 0.005
FEWEST = 5
_PATIENCE = 0.3  # Seconds for which one request ranks examples from earlier runs. The page then asks again.

Hits = Mapping[str, Sequence[str]]
"""Each ranking's hits for one example, spelled as in the qrels."""


@dataclass(frozen=True, slots=True)
class Score:
    verdict: str
    certain: bool
    shares: Mapping[str, float]
    """The percentage of each ranking's top k that is marked as related."""
    unfinished: Sequence[Example]
    """Those that have marks, and hits without one."""
    waiting: int
    """Examples that are still to be ranked, and may count then."""


class Judging:
    def __init__(self, index: Index, rankings: Mapping[str, Ranking], marks: Marks) -> None:
        self._index, self._rankings, self._marks = index, rankings, marks
        self._ranked: dict[tuple[str, str], tuple[Example, Hits] | None] = {}

    def pool(self, example: Example, scope: Scope) -> tuple[list[Found], list[str]]:
        """Return all hits, in an order that depends on no ranking and is the same each time, and notes."""
        columns, notes = {}, []
        for name, ranking in self._rankings.items():
            try:
                columns[name] = ranking.column(example, scope)
            except Error as error:  # A mirror still ranks without its server.
                if not columns:
                    raise
                notes.append(
                    f"The hits of {ranking.label} are missing, so this example cannot count. {error}"
                )
        if not notes:
            hits = {name: _tokens(column.hits) for name, column in columns.items()}
            self._ranked[trec.token(example.id), repr(scope)] = example, hits
        pooled = {hit.id: hit for column in columns.values() for hit in column.hits}
        if not pooled:
            notes += next(iter(columns.values())).notes
        order = sorted(pooled, key=lambda id: xxhash.xxh3_64_intdigest(f"{example.id} {id}".encode()))
        return [pooled[id] for id in order], notes

    def score(self, scope: Scope) -> Score:
        """An example counts once all its hits are marked. Before that, the score would give them away."""
        deadline, texts = time.monotonic() + _PATIENCE, self._marks.texts()
        related: dict[str, list[int]] = {name: [] for name in self._rankings}
        unfinished, waiting = [], 0
        for query, grades in self._marks.grades().items():
            key = query, repr(scope)
            if key not in self._ranked:
                if time.monotonic() > deadline:
                    waiting += 1
                    continue
                self._ranked[key] = self._rank(query, texts, scope)
            if (ranked := self._ranked[key]) is None:
                continue
            example, hits = ranked
            if not all(hit in grades for each in hits.values() for hit in each):
                unfinished.append(example)
            elif any(hits.values()):
                for name, each in hits.items():
                    related[name].append(sum(grades[hit] > 0 for hit in each))
        by_label = {self._rankings[name].label: counts for name, counts in related.items()}
        shares = {label: 100 * sum(c) / (scope.k * len(c)) for label, c in by_label.items() if c}
        return Score(*verdict(by_label), shares, unfinished, waiting)

    def _rank(self, query: str, texts: Mapping[str, str], scope: Scope) -> tuple[Example, Hits] | None:
        """None for a query that is neither a pasted text nor a document of this index."""
        for id in dict.fromkeys([unquote(query), query]):
            if trec.token(id) == query and (id in texts or self._has(id)):
                example, rankings = Example(id, texts.get(id)), self._rankings.items()
                return example, {name: _tokens(each.column(example, scope).hits) for name, each in rankings}
        return None

    def _has(self, id: str) -> bool:
        try:
            self._index.get(id)
        except (NotFoundError, InputError):
            len(self._index)  # This raises if it is the whole index that has gone.
            return False
        return True


def verdict(related: Mapping[str, Sequence[int]]) -> tuple[str, bool]:
    """Say who leads, given each ranking's related hits for each example, and whether that is certain."""
    counts = {label: np.array(each, float) for label, each in related.items()}
    first, *others = sorted(counts, key=lambda label: -counts[label].sum())
    if not (judged := len(counts[first])):
        return "Mark every hit of an example, and the score starts.", False
    after = f"after {counted(judged, 'example')}"
    if level := [label for label in others if counts[label].sum() == counts[first].sum()]:
        start, others = (
            f"{_listed([first, *level])} are level {after}.",
            [o for o in others if o not in level],
        )
    else:
        start = f"{first} leads {after}."
    leads = significance.leads(counts, first)
    beaten = [label for label in others if judged >= FEWEST and leads[label].p < LEVEL]
    if not others:
        return start, False
    if not beaten:
        return f"{start} That may still be noise.", False
    if not level and beaten == others:
        return f"{start} That is more than noise.", True
    unsure = [label for label in others if label not in beaten]
    rest = f", and that over {_listed(unsure)} may not be" if unsure else ""
    return f"{start} The lead over {_listed(beaten)} is more than noise{rest}.", False


def _listed(labels: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))


def _tokens(hits: Sequence[Found]) -> list[str]:
    return [trec.token(hit.id) for hit in hits]
