"""One search's examples and candidates, as the arrays that the signals are computed from."""

from collections import defaultdict
from copy import copy
from functools import cached_property
from itertools import chain, count
from typing import Self

import numpy as np

from spsearch.measure import hybrid, related
from spsearch.measure.learned import titles
from spsearch.model.arrays import Array, Rows
from spsearch.model.documents import Document, TermVector
from spsearch.model.engine import Engine
from spsearch.model.learned import Learned
from spsearch.model.links import linked_ids
from spsearch.model.search import Search, TopDocs

_MAX_EXAMPLES = 25  # Every example finds candidates, but only the first so many are compared with each.
_COPY_COSINE = 0.999  # A landmark that is nearer is the document itself or a copy, and says nothing of it.


class Candidates:
    """A matrix with a row for each candidate, then one for each example, and a column for each term."""

    def __init__(self, engine: Engine, search: Search, top: TopDocs, learned: Learned) -> None:
        assert top.statistics is not None  # A reranker's search is a detailed one.
        self.learned, self.statistics, self.hidden_ids = learned, top.statistics, search.example_ids
        self.ids = [match.id for match in top.matches]
        self.related = np.array([match.score for match in top.matches])
        self.size = len(self.ids)

        given = zip(search.examples, search.example_documents or [{}] * len(search.examples), strict=True)
        examples = [(vector, document) for vector, document in given if vector][:_MAX_EXAMPLES]
        self.vectors: list[TermVector] = [match.vector or {} for match in top.matches]
        self.vectors += [vector for vector, _ in examples]
        self.documents: list[Document] = [m.document for m in top.matches] + [each for _, each in examples]
        self.example_rows = range(self.size, len(self.vectors))

        self.column_of = defaultdict[str, int](count().__next__)  # A new term gets the next column.
        self.distinct_terms = np.array([len(vector) for vector in self.vectors])
        self.start = np.concatenate([[0], self.distinct_terms.cumsum()])
        # The sparse matrix's entries: these three arrays have one for each term of each row.
        self.rows = np.repeat(np.arange(len(self.distinct_terms)), self.distinct_terms)
        terms = chain.from_iterable(self.vectors)
        self.columns = np.fromiter(map(self.column_of.__getitem__, terms), np.int64)
        self.counts = np.fromiter(chain.from_iterable(v.values() for v in self.vectors), float)
        self.terms = list(self.column_of)

        self._space = engine.term_space(self.terms)
        self.df = np.minimum(self._space.df, self.statistics.documents)
        self.idf = np.log(max(self.statistics.documents, 1) / np.maximum(self.df, 1))

    def row_sums(self, values: Array) -> Array:
        """Add up one value for each entry, row by row."""
        return np.bincount(self.rows, values, len(self.distinct_terms))

    def by_term(self, row: int, values: Array) -> Array:
        """Return, for every entry, the value that this row has for the entry's term, or 0."""
        span, dense = slice(self.start[row], self.start[row + 1]), np.zeros(len(self.terms))
        dense[self.columns[span]] = values[span]
        return dense[self.columns]

    def unit_weights(self, term_weights: Array) -> Array:
        """Return the entries of ln(1 + count) times the term's weight, with each row scaled to length 1."""
        weights = related.weight(self.counts, term_weights[self.columns])
        units: Array = weights * Rows(self.start, self.columns, weights).inverse_norms()[self.rows]
        return units

    @cached_property
    def landmark_cosines(self) -> Array:
        """Each row's cosines with the landmarks, as `related` weighs terms."""
        units = self.unit_weights(related.idf(self.statistics.documents, self.df))
        cosines = self._space.landmark_cosines(self.start, self.columns, units)
        cosines[cosines > _COPY_COSINE] = 0
        return cosines

    @cached_property
    def profiles(self) -> Array:
        """How much nearer each row is to each landmark than the usual document, scaled to length 1."""
        profiles: Array = self.landmark_cosines - self._space.mean_cosines
        profiles -= profiles.mean(axis=1, keepdims=True)
        lengths = np.sqrt(np.einsum("ij,ij->i", profiles, profiles))
        profiles /= np.maximum(lengths, 1e-9)[:, None]
        return profiles

    @cached_property
    def bm25_weights(self) -> Array:
        """What each entry adds to its row's BM25 score, for each time that a query has the term."""
        n = self.statistics.documents
        lengths = self.row_sums(self.counts) * n / max(self.statistics.occurrences, 1)
        idf = np.log1p((n - self.df + 0.5) / (self.df + 0.5))
        weights: Array = idf[self.columns] * hybrid.saturation(self.counts, lengths[self.rows])
        return weights

    @cached_property
    def titles(self) -> list[str]:
        return [titles.title_of(document, self.learned.title_field or "") for document in self.documents]

    @cached_property
    def title_weights(self) -> Array:
        """For each entry, its term's idf squared if the row's title has the term, and otherwise 0."""
        cells = [
            row << 32 | self.column_of[term]
            for row, (title, vector) in enumerate(zip(self.titles, self.vectors, strict=True))
            for term in titles.title_terms(title, vector)
        ]
        weights: Array = np.isin(self.rows << 32 | self.columns, cells) * self.idf[self.columns] ** 2
        return weights

    @cached_property
    def title_trigrams(self) -> tuple[Array, Array, Array]:
        return titles.trigram_vectors(self.titles)

    @cached_property
    def links(self) -> tuple[Array, Array, Array]:
        """The source rows and the target rows of the links among the candidates, and each row's link count.

        An example's own links, in both directions, are left out: they are what the measure has to find.
        """
        field, row_of = self.learned.links_field, dict(zip(self.ids, count()))
        known, pairs, link_counts = row_of.keys() | self.hidden_ids, [], np.zeros(self.size)
        for id, row in row_of.items():
            if id in self.hidden_ids:
                continue
            named = linked_ids(self.documents[row], field, known) if field else self.learned.links.get(id, ())
            targets = set(named) - self.hidden_ids - {id}
            pairs += [(row, row_of[target]) for target in sorted(row_of.keys() & targets)]
            link_counts[row] = len(targets)
        voters, voted = np.array(pairs, np.int64).reshape(-1, 2).T
        return voters, voted, link_counts

    def hiding(self, ids: frozenset[str]) -> Self:
        """Return the same candidates, with the links from and to these documents left out too."""
        other = copy(self)
        other.hidden_ids = self.hidden_ids | ids
        vars(other).pop("links", None)
        return other
