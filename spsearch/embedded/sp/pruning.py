"""The exact top k for one example, scoring only the documents whose bound reaches the k-th score.

1. Sum an upper bound of each document's weights, and its overlap, in one 32-bit integer. A rare term adds
   its true weights from the lists. A common term adds its best weight, by its bitmap.
2. Divide by the union, which is then known exactly, to get a bound of Sp.
3. Score documents from their own cells, highest bound first, until a bound falls below the k-th score.

Loops stand where NumPy would have one call, because numba compiles them many times faster.
"""

import numpy as np

from spsearch.embedded.bitmaps import add_marked
from spsearch.embedded.heap import offer
from spsearch.embedded.kernels import kernel, leaf, part
from spsearch.embedded.postings import BLOCK, MOST_PRUNED_TERMS, Array, Postings
from spsearch.embedded.scoring import Examples
from spsearch.embedded.sp.exhaustive import own_scores
from spsearch.embedded.sp.weights import size_of, sp_of, weigh, weight_of
from spsearch.measure.rounding import settle

_UNIT = MOST_PRUNED_TERMS + 1  # A sum counts the overlap below this, and weight in multiples of it.
_ROOM = 2**31 - 2 * _UNIT * _UNIT  # What weights may add up to. The rest is for rounding each one up.
_MARGIN = 1 + 2.0**-20  # Covers a bound's rounding to 24 bits, and a score's to 41.
_FAN = 32  # Blocks under one summit. A block's peak is its highest bound, and a summit the highest peak.


def top(
    postings: Postings,
    other: Postings,
    n: int,
    examples: Examples,
    lengths: Array,
    ranks: Array,
    k: int,
    least: float,
) -> tuple[Array, Array, Array]:
    """Return each example's `k` best documents and their scores, in no order, and its own score.

    Scores of -1 fill up. A document of length 0 is no hit, and one below the `least` similarity need not be.
    """
    rows, summits = len(examples.start) - 1, -(-len(lengths) // (BLOCK * _FAN))
    found = np.zeros((rows, k), np.int64), np.full((rows, k), -1.0), own_scores(postings, other, n, examples)
    levels = tuple(np.zeros(summits * size, np.int32) for size in (_FAN * BLOCK, _FAN, 1))
    slots = np.zeros(len(postings.cell_count), np.uint32)
    search_each(postings, other, n, examples, lengths, ranks, least, levels, slots, found)
    return found


@kernel
def search_each(
    postings: Postings,
    other: Postings,
    n: int,
    examples: Examples,
    lengths: Array,
    ranks: Array,
    least: float,
    levels: tuple[Array, ...],
    slots: Array,
    found: tuple[Array, Array, Array],
) -> None:
    (bounds, peaks, summits), (documents, scores, own) = levels, found
    start, document_cells = postings.document_start, postings.document_cells
    for row in range(len(own)):
        terms = examples.terms[examples.start[row] : examples.start[row + 1]]
        cells, tallies = weigh(postings, other, n, examples, row)
        scale = _bound(postings, terms, cells, tallies, lengths, bounds, peaks)
        for summit in range(len(summits)):
            summits[summit] = _highest(peaks[summit * _FAN : (summit + 1) * _FAN])
        for i in range(1, len(cells)):
            slots[cells[i]] = i  # A document's cell leads to its tally, or else to the first, which is 0.

        while True:
            bound = _highest(summits)
            if bound == 0 or bound * _MARGIN < max(scores[row, 0], own[row] * least) * scale:
                break
            summit = _find(summits, bound)
            own_peaks = peaks[summit * _FAN : (summit + 1) * _FAN]
            block = summit * _FAN + _find(own_peaks, bound)
            own_bounds = bounds[block * BLOCK : (block + 1) * BLOCK]
            d = block * BLOCK + _find(own_bounds, bound)
            total = 0j
            for cell in document_cells[start[d] : start[d + 1]]:
                total += tallies[slots[cell]]
            score = settle(sp_of(total, len(terms) + start[d + 1] - start[d]))
            offer(documents[row], scores[row], ranks, d, score)
            bounds[d] = 0
            peaks[block] = _highest(own_bounds)
            summits[summit] = _highest(own_peaks)

        for i in range(1, len(cells)):
            slots[cells[i]] = 0


@part
def _bound(
    postings: Postings, terms: Array, cells: Array, tallies: Array, lengths: Array, sums: Array, peaks: Array
) -> float:
    """Leave in `sums` each hit's bound, and 0 for other documents. Return what a score of 1 would be."""
    term_start, cell_start, term_bitmap = postings.term_start, postings.cell_start, postings.term_bitmap
    best, most, at = np.empty(len(terms)), 1.0, 1
    for i in range(len(terms)):
        best[i] = 0
        for _ in range(size_of(term_start, terms[i])):
            best[i] = max(best[i], weight_of(tallies[at]))
            at += 1
        most += best[i]
    scale = _ROOM / most

    for d in range(len(lengths)):
        sums[d] = 0
    starts, amounts = np.empty(len(terms), np.int64), np.empty(len(terms), np.int32)
    common, at = 0, 1
    for i in range(len(terms)):
        end = at + size_of(term_start, terms[i])
        if end > at and term_bitmap[terms[i]] >= 0:
            starts[common], amounts[common] = term_bitmap[terms[i]], _amount(best[i] * scale)
            common += 1
        else:
            for j in range(at, end):
                amount = _amount(weight_of(tallies[j]) * scale)
                for d in postings.cell_documents[cell_start[cells[j]] : cell_start[cells[j] + 1]]:
                    sums[d] += amount
        at = end

    for first in range(0, len(lengths), BLOCK):
        add_marked(sums, postings.bitmaps, starts[:common], amounts[:common], first)
        block, own, peak = sums[first : first + BLOCK], lengths[first : first + BLOCK], np.int32(0)
        for i in range(len(own)):
            union = np.int32(len(terms) + own[i] - (block[i] & MOST_PRUNED_TERMS))
            bound = np.int32(np.float32(block[i]) / np.float32(union) + np.float32(1))
            block[i] = bound if (own[i] != 0) & (block[i] != 0) else 0
            peak = max(peak, block[i])
        peaks[first // BLOCK] = peak
    return scale


@leaf
def _amount(weight: float) -> int:
    """What one shared term adds to a sum."""
    return (int(weight / _UNIT) + 1) * _UNIT + 1


@leaf
def _highest(values: Array) -> int:
    highest = np.int32(0)
    for i in range(len(values)):
        highest = max(highest, values[i])
    return int(highest)


@leaf
def _find(values: Array, wanted: int) -> int:
    place = np.int32(0)
    for i in range(len(values)):  # With no early exit, this vectorises.
        place = max(place, np.int32(i if values[i] == np.int32(wanted) else 0))
    return int(place)
