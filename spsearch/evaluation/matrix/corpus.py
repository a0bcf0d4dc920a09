"""Documents as a matrix of counts."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from spsearch.analysis import document_vector
from spsearch.errors import InputError
from spsearch.evaluation.report.findings import preview
from spsearch.model.documents import TermVector, texts_of
from spsearch.model.links import labels_of
from spsearch.model.settings import Settings
from spsearch.model.wording import counted
from spsearch.readers import Reader


@dataclass(frozen=True, slots=True)
class Row:
    id: str
    label: str = ""
    preview: str = ""


@dataclass(frozen=True)
class Corpus:
    """Rows are in the order of their ids, so neither folds nor ties depend on the order of a file."""

    name: str
    rows: Sequence[Row]
    terms: Sequence[str]
    counts: csr_array

    @cached_property
    def classes(self) -> NDArray[np.intp]:
        """Each row's label, as a number from 0."""
        numbers = {label: n for n, label in enumerate(sorted({row.label for row in self.rows}))}
        return np.array([numbers[row.label] for row in self.rows], dtype=np.intp)

    def vector(self, row: int) -> TermVector:
        cells = self.counts[[row]]
        return {self.terms[t]: count for t, count in zip(cells.indices, cells.data.tolist(), strict=True)}

    def binary(self) -> Self:
        return replace(self, counts=self.counts.sign())

    def without_rare_terms(self, min_df: int) -> Self:
        (kept,) = np.nonzero(np.bincount(self.counts.indices, minlength=len(self.terms)) >= min_df)
        if not kept.size:
            raise InputError(
                f"No term of {self.name} is in {min_df:,} or more documents. Check --text-field and --min-df."
            )
        if kept.size == len(self.terms):
            return self
        return replace(self, terms=[self.terms[t] for t in kept.tolist()], counts=self.counts[:, kept])


def from_vectors(name: str, documents: Iterable[tuple[Row, TermVector]]) -> Corpus:
    """Build a corpus from rows and their term vectors. As in an index, the last of an id wins."""
    columns: dict[str, int] = defaultdict(itertools.count().__next__)
    found = {
        row.id: (row, np.array([[columns[t] for t in vector], list(vector.values())], dtype=np.int32))
        for row, vector in documents
    }
    ids = sorted(found)
    terms = sorted(columns)  # A fixed order of summation makes ties the same in every run.
    starts = np.cumsum([0, *(found[id][1].shape[1] for id in ids)])
    # SciPy would widen the columns to the type of the starts, and every measure's copy with them.
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    place = np.argsort([columns[t] for t in terms])
    rows, indices, data = [], np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)
    for id, start, end in zip(ids, starts, starts[1:], strict=False):
        row, cells = found.pop(id)
        indices[start:end], data[start:end] = place[cells[0]], cells[1]
        rows.append(row)
    counts = csr_array((data, indices, starts), shape=(len(rows), len(terms)))
    counts.sort_indices()
    return Corpus(name, rows, terms, counts)


def read(
    name: str, reader: Reader, settings: Settings, label_field: str, notify: Callable[[str], None]
) -> Corpus:
    """Read the documents that have a label."""
    unlabelled = 0

    def documents() -> Iterable[tuple[Row, TermVector]]:
        nonlocal unlabelled
        for document in reader:
            texts = texts_of(document, reader.text_fields)
            labels = labels_of(document, label_field)
            try:
                if len(labels) > 1:
                    raise InputError(f"{label_field!r} has {len(labels)} values. Give each document one.")
                vector = document_vector(document, settings)
            except InputError as error:
                reader.reject(error)
                continue
            if labels:
                yield Row(document[reader.id_field], min(labels), preview(texts)), vector
            else:
                unlabelled += 1

    corpus = from_vectors(name, documents())
    if not corpus.rows:
        raise InputError(f"No document of {name} has a label in {label_field!r}. Pass --label-field.")
    if unlabelled:
        notify(f"Left out {counted(unlabelled, 'document')} of {name} with no {label_field!r}.")
    return corpus
