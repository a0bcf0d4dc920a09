"""An immutable segment: the postings of some documents, with its term dictionary and the documents' keys."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, count, repeat
from sqlite3 import Connection, DatabaseError
from typing import TYPE_CHECKING

import numpy as np

from spsearch.embedded.segments import postings
from spsearch.embedded.segments.postings import Postings, read_only
from spsearch.embedded.storage import tables
from spsearch.model.arrays import Array

if TYPE_CHECKING:
    from spsearch.embedded.kernels.lexicon import Lexicon


@dataclass(frozen=True)
class Segment:
    postings: Postings
    vocabulary: dict[str, int]
    """Each term's number. The terms are in the order of their numbers."""
    keys: Array
    """Each document's key in SQLite, ascending."""
    id_ranks: Array
    """Each document's position when they are sorted by id. It breaks ties between equal scores."""
    last_key: int
    """The segment has seen every document up to this key."""

    def numbers(self, terms: Iterable[str]) -> Array:
        """Return each term's number, or -1 if the segment lacks it."""
        return np.fromiter(map(self.vocabulary.get, terms, repeat(-1)), np.int32)

    @cached_property
    def lexicon(self) -> "Lexicon":
        from spsearch.embedded.kernels.lexicon import Lexicon

        return Lexicon(self.vocabulary)


def empty(last_key: int = 0) -> Segment:
    return Segment(postings.EMPTY, {}, np.empty(0, np.int64), read_only(np.empty(0, np.uint32)), last_key)


def rebuild(segment: Segment, connection: Connection, after: int) -> Segment:
    """Return a segment of exactly the present documents whose keys are above `after`.

    Only those that `segment` has not seen are read from SQLite; the rest come from its arrays.
    """
    by_id = tables.keys_by_id(connection, after)
    keys = np.sort(by_id)
    id_ranks = np.empty(len(keys), np.uint32)
    id_ranks[np.searchsorted(keys, by_id)] = np.arange(len(keys))

    lengths, terms, counts = _rows(segment, np.isin(segment.keys, keys))
    numbers = defaultdict(count(len(segment.vocabulary)).__next__, segment.vocabulary)
    for new_terms, new_counts in tables.vectors_after(connection, segment.last_key):
        lengths.append(len(new_terms))
        terms.fromlist(list(map(numbers.__getitem__, new_terms)))
        with suppress(TypeError, OverflowError):  # Nothing is added then, so the check below fails.
            counts.fromlist(new_counts)
        if len(terms) != len(counts):
            raise DatabaseError("a term vector is malformed")

    numbered = np.asarray(terms)
    used = np.zeros(len(numbers), np.bool_)
    used[numbered] = True
    if not used.all():  # Forget the terms that only deleted documents had.
        numbered[:] = (used.cumsum(dtype=np.int32) - 1)[numbered]
    vocabulary = dict(zip(compress(numbers, used.tolist()), count()))
    start = np.concatenate([[0], np.cumsum(lengths)])
    made = postings.invert(start, numbered, np.asarray(counts), len(vocabulary))
    return Segment(made, vocabulary, keys, read_only(id_ranks), tables.last_key(connection))


def _rows(segment: Segment, kept: Array) -> "tuple[array[int], array[int], array[int]]":
    """Return the kept documents' lengths, terms and counts, in arrays that can grow."""
    old = segment.postings
    lengths = np.diff(old.document_start)
    cells = old.document_cells[np.repeat(kept, lengths)]
    cell_terms = np.repeat(np.arange(len(segment.vocabulary), dtype=np.int32), np.diff(old.term_start))
    return _growing(lengths[kept]), _growing(cell_terms[cells]), _growing(old.cell_count[cells])


def _growing(values: Array) -> "array[int]":
    return array("i", values.astype(np.intc, copy=False).tobytes())
