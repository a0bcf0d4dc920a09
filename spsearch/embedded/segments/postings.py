"""The inverted index of one segment, as arrays, and how it is built from term vectors.

Documents and terms are numbered from 0. A term's postings are grouped by term frequency, here called count,
and each group is a cell. Cells are numbered by term and then by count. So the sizes of a term's cells are
its histogram, and all the documents of a cell share one weight.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spsearch.model.arrays import Array

BLOCK = 256
"""The number of documents whose bounds are summed together. An AVX2 register has a bit for each."""
MAX_PRUNED_TERMS = 2**12 - 1
"""The most shared terms that a packed bound can count. A longer example is scored against every document."""

# A term in over 1/32 of the documents gets a bitmap. Below that, a list is smaller and as fast.
_BITMAP_RATIO = 32
_CHUNK = 2**20  # Entries handled at once, which keeps temporary arrays to a few megabytes.


class Postings(NamedTuple):
    term_start: Array
    """Term `t` has the cells from `term_start[t]` up to `term_start[t + 1]`."""
    cell_count: Array
    cell_start: Array
    """Where each cell starts in `cell_documents`."""
    cell_documents: Array
    live_start: Array
    """What `cell_start` would be without the deleted documents. These are the cumulative histograms."""
    document_start: Array
    """Where each document starts in `document_cells`."""
    document_cells: Array
    cell_bitmap: Array
    """Where the bitmap of the documents with this count or a higher one starts, or -1 if they are few."""
    bitmaps: Array
    """16 words of 16 bits for each block. Its document `16 * j + i` is bit `j` of word `i`."""


def invert(document_start: Array, terms: Array, counts: Array, vocabulary: int) -> Postings:
    """Make postings from compressed sparse rows, in which no row has a term twice.

    `terms` and `counts` are int32, and are overwritten: the result lives in their memory.
    """
    document_start = document_start.astype(np.int64)
    cells = _distinct(np.concatenate([_distinct(_pair(terms[s], counts[s])) for s in _chunks(len(terms))]))
    term_start = np.searchsorted(cells >> 32, np.arange(vocabulary + 1))

    document_cells, owners = terms.view(np.uint32), counts.view(np.uint32)
    for chunk in _chunks(len(terms)):
        # Most terms have every count from 1 upwards, so the cell can be guessed without a search.
        wanted = _pair(terms[chunk], counts[chunk])
        found = np.minimum(term_start[terms[chunk]] + counts[chunk] - 1, len(cells) - 1)
        missed = np.flatnonzero(cells[found] != wanted)
        found[missed] = np.searchsorted(cells, wanted[missed])
        document_cells[chunk] = found

    owners[:] = np.repeat(np.arange(len(document_start) - 1, dtype=np.uint32), np.diff(document_start))
    entries = _pair(document_cells, owners)
    entries.sort()
    owners[:] = entries  # This keeps the low 32 bits, which are the documents in the order of their cells.
    cell_start = np.searchsorted(entries, np.arange(len(cells) + 1, dtype=np.int64) << 32)
    bitmaps = _bitmaps(term_start, cell_start, owners, len(document_start) - 1)
    arrays: list[Array] = [term_start, cells.astype(np.int32), cell_start, owners, cell_start]
    arrays += [document_start, document_cells, *bitmaps]
    return Postings(*map(read_only, arrays))


def without_documents(postings: Postings, documents: Array) -> Postings:
    """Take documents out of the histograms. They stay in the lists, so a search must also mask them."""
    if not len(documents):
        return postings
    start = postings.document_start
    gone = np.concatenate([postings.document_cells[start[d] : start[d + 1]] for d in documents])
    before = np.bincount(gone + 1, minlength=len(postings.live_start)).cumsum()
    return postings._replace(live_start=read_only(postings.live_start - before))


def read_only(array: Array) -> Array:
    """Make an array read-only like a mapped one, or numba would compile each kernel once for each kind."""
    array.flags.writeable = False
    return array


def _bitmaps(term_start: Array, cell_start: Array, documents: Array, size: int) -> tuple[Array, Array]:
    padded = size + -size % BLOCK
    ends = np.repeat(cell_start[term_start[1:]], np.diff(term_start))
    common = np.flatnonzero((ends - cell_start[:-1]) * _BITMAP_RATIO > padded)
    cell_bitmap = np.full(len(ends), -1, np.int64)
    cell_bitmap[common] = np.arange(len(common)) * (padded // 16)
    bitmaps = np.empty((len(common), padded // 16), np.uint16)
    for row, cell in enumerate(common):
        present = np.zeros(padded, np.bool_)
        present[documents[cell_start[cell] : ends[cell]]] = True
        bitmaps[row] = np.packbits(present.reshape(-1, 16, 16).swapaxes(1, 2), bitorder="little").view("<u2")
    return cell_bitmap, bitmaps.ravel()


def _pair(high: Array, low: Array) -> Array:
    pairs = high.astype(np.int64)
    pairs <<= 32
    pairs |= low
    return pairs


def _distinct(values: Array) -> Array:
    """Do what `np.unique` does, but by sorting, which is several times faster than its hashing."""
    values.sort()
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def _chunks(size: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, max(size, 1), _CHUNK))


EMPTY = invert(np.zeros(1), np.empty(0, np.int32), np.empty(0, np.int32), 0)
