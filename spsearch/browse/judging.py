"""Blind judging: the pool of an example's hits, and the score that the marks give each ranking."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote

import numpy as np
import xxhash

from spsearch.browse.marks import Marks
from spsearch.browse.rankings import LEARNED, Ranking, Scope, learned_from, rankings_of
from spsearch.errors import Error, InputError, NotFoundError
from spsearch.evaluation.report.findings import listing
from spsearch.index.index import Index
from spsearch.model.results import Hit
from spsearch.model.wording import counted
from spsearch.relevance import significance, trec
from spsearch.relevance.questions import Example

# The score is watched as it grows, and every check is another chance for noise to pass a test. Simulated
# with two equal rankings and a check after each of 5 to 100 examples, 0.05 names a winner in 32% of the
# runs, and this level in 5%.
_SIGNIFICANCE_LEVEL = 0.005
_FEWEST_EXAMPLES = 5  # No lead is called certain on fewer examples.
_RANKING_SECONDS = 0.3  # How long one request ranks examples that were marked earlier. The page asks again.

HitsByRanking = Mapping[str, Sequence[str]]
"""Each ranking's hits for one example, by the ranking's label, and spelled as in the qrels."""


@dataclass(frozen=True, slots=True)
class Standings:
    """How some rankings compare, all on the same examples."""

    verdict: str
    certain: bool
    shares: Mapping[str, float]
    """The percentage of each ranking's top k that is marked as related."""
    examples: int


@dataclass(frozen=True, slots=True)
class Score:
    fixed: Standings
    """The rankings other than `learned`, on every finished example."""
    held_out: Standings
    """All the rankings, on the finished examples that `learned` did not learn from."""
    unfinished: Sequence[Example]
    """The examples that have marks, and also hits without one."""
    waiting: int
    """How many examples are still to be ranked, and may count then."""


class Judging:
    def __init__(self, index: Index, marks: Marks) -> None:
        self._index, self._marks = index, marks
        self._ranked: dict[tuple[str, str, str], tuple[Example, HitsByRanking]] = {}
        """What has been ranked, by the qrels' query, the scope and the weights of `learned`."""

    def pool(self, example: Example, scope: Scope) -> tuple[list[Hit], list[str]]:
        """Return all rankings' hits, in a fixed order that depends on none of them, and any notes."""
        key, columns, notes = self._cache_key(trec.token(example.id), scope), {}, []
        for ranking in self._rankings(example):
            try:
                columns[ranking.label] = ranking.column(example, scope)
            except Error as error:  # A mirror still ranks without its server.
                if not columns:
                    raise
                notes.append(
                    f"The hits of {ranking.label} are missing, so this example cannot count. {error}"
                )
        if not notes:
            self._ranked[key] = example, {label: _tokens(column.hits) for label, column in columns.items()}
        pooled = {hit.id: hit for column in columns.values() for hit in column.hits}
        if not pooled:
            notes += next(iter(columns.values())).notes
        order = sorted(pooled, key=lambda id: xxhash.xxh3_64_intdigest(f"{example.id} {id}".encode()))
        return [pooled[id] for id in order], notes

    def score(self, scope: Scope, shown: Example | None = None) -> Score:
        """Count an example once all its hits are marked. Any sooner, the score would tell whose they are."""
        texts, seconds_ranking = self._marks.texts(), 0.0
        fixed, held_out, unfinished, waiting = [], [], [], 0
        for query, grades in self._marks.grades().items():
            if (key := self._cache_key(query, scope)) not in self._ranked:
                if seconds_ranking > _RANKING_SECONDS:
                    waiting += 1
                    continue
                started = time.monotonic()
                self._ranked[key] = self._rank(query, texts, scope)
                seconds_ranking += time.monotonic() - started
            example, hits = self._ranked[key]
            if not any(hits.values()):
                continue
            unmarked = {label for label, each in hits.items() if not all(hit in grades for hit in each)}
            related = {label: sum(grades.get(hit, 0) > 0 for hit in each) for label, each in hits.items()}
            if unmarked:
                unfinished.append(example)
            elif LEARNED in hits:
                held_out.append(related)
            # An example that was finished before `learned` added hits to its pool still counts for the rest.
            if not unmarked or (unmarked == {LEARNED} and example != shown):
                fixed.append({label: count for label, count in related.items() if label != LEARNED})
        return Score(_standings(fixed, scope.k), _standings(held_out, scope.k), unfinished, waiting)

    def _cache_key(self, query: str, scope: Scope) -> tuple[str, str, str]:
        learned = self._index.settings.learned
        return query, repr(scope), repr(learned and learned.weights)

    def _rankings(self, example: Example) -> list[Ranking]:
        """`learned` takes no part in an example that it learned from."""
        rankings = rankings_of(self._index)
        if learned_from(self._index, example):
            rankings.pop(LEARNED, None)
        return list(rankings.values())

    def _rank(self, query: str, texts: Mapping[str, str], scope: Scope) -> tuple[Example, HitsByRanking]:
        """A query that is neither a pasted text nor a document of this index has no hits."""
        id = query if query in texts else self._id_of(query)
        if id is None:
            return Example(query), {}
        example = Example(id, texts.get(id))
        return example, {r.label: _tokens(r.column(example, scope).hits) for r in self._rankings(example)}

    def _id_of(self, query: str) -> str | None:
        """Return the id of the document that the qrels spell as `query`."""
        for id in dict.fromkeys([unquote(query), query]):
            if trec.token(id) == query and self._exists(id):
                return id
        return self._ambiguous_ids.get(query) if "%" in query else None

    @cached_property
    def _ambiguous_ids(self) -> dict[str, str]:
        """Qrels write a space as %20 and leave a % as it is, so an id with both has to be looked up."""
        return {trec.token(id): id for id, _ in self._index.documents() if "%" in id}

    def _exists(self, id: str) -> bool:
        try:
            self._index.get(id)
        except (NotFoundError, InputError):
            len(self._index)  # This raises if it is the whole index that has gone.
            return False
        return True


def _standings(examples: Sequence[Mapping[str, int]], k: int) -> Standings:
    """Each example gives every ranking's number of related hits."""
    if not examples:
        return Standings("Mark every hit of an example, and the score starts.", False, {}, 0)
    labels = [label for label in examples[0] if all(label in each for each in examples)]
    related = {label: [each[label] for each in examples] for label in labels}
    shares = {label: 100 * sum(counts) / (k * len(counts)) for label, counts in related.items()}
    return Standings(*verdict(related), shares, len(examples))


def verdict(related: Mapping[str, Sequence[int]]) -> tuple[str, bool]:
    """Say who leads, given each ranking's related hits for each example, and whether that is certain."""
    counts = {label: np.array(each, float) for label, each in related.items()}
    first, *others = sorted(counts, key=lambda label: -counts[label].sum())
    judged = len(counts[first])
    tied = [label for label in others if counts[label].sum() == counts[first].sum()]
    others = [label for label in others if label not in tied]
    leader = f"{listing([first, *tied])} are level" if tied else f"{first} leads"
    start = f"{leader} after {counted(judged, 'example')}."
    leads = significance.leads(counts, first)
    beaten = [label for label in others if leads[label].p < _SIGNIFICANCE_LEVEL]
    if not others:
        return start, False
    if not beaten or judged < _FEWEST_EXAMPLES:
        return f"{start} That may still be noise.", False
    if not tied and beaten == others:
        return f"{start} That is more than noise.", True
    unsure = [label for label in others if label not in beaten]
    rest = f", and that over {listing(unsure)} may not be" if unsure else ""
    return f"{start} The lead over {listing(beaten)} is more than noise{rest}.", False


def _tokens(hits: Sequence[Hit]) -> list[str]:
    return [trec.token(hit.id) for hit in hits]
