"""The exact top k for one example, scoring only the documents whose bound reaches the k-th score.

1. Sum an upper bound of each document's weights, and its overlap, in one 32-bit integer. A rare term adds
   its true weights from the lists. A common term adds its best weight, from a bitmap, many documents at once.
2. Divide by the union, which is then known exactly, to get a bound of Sp.
3. Score documents from their own cells, highest bound first, until a bound falls below the k-th score.
"""

import heapq

import numpy as np

from spsearch.embedded.kernels import kernel, part
from spsearch.embedded.postings import BLOCK, MOST_PRUNED_TERMS, WORDS, Array, Postings
from spsearch.embedded.weights import Examples, Weighed, own_score, size_of, sp_of, weigh, weight_of
from spsearch.measure.sp import settle

_OVERLAP_BITS = MOST_PRUNED_TERMS.bit_length()
_UNITS = (
    2 ** (31 - _OVERLAP_BITS) - 2 * MOST_PRUNED_TERMS
)  # What the weights may add up to, before rounding up.
_MARGIN = 1 + 2.0**-20  # Covers a bound's rounding to 24 bits, and a score's to 41.
_GROUP = 128  # Documents that stand in the queue as one, under their highest bound.


@kernel
def top(
    postings: Postings,
    other: Postings,
    n: int,
    examples: Examples,
    lengths: Array,
    ranks: Array,
    ks: Array,
    least: Array,
) -> tuple[Array, Array, Array, Array]:
    """Search for each example. Return where its hits start, their documents and scores, and its own score.

    Hits are in no order. A document of length 0 is never one, nor is one far below the `least` similarity.
    """
    sums = np.empty(-(-len(lengths) // BLOCK) * BLOCK, np.int32)
    slots = np.zeros(len(postings.cell_count), np.uint32)
    start, own = np.zeros(len(ks) + 1, np.int64), np.empty(len(ks))
    documents, scores = np.empty(ks.sum(), np.int64), np.empty(ks.sum())
    for row in range(len(ks)):
        terms = examples.terms[examples.start[row] : examples.start[row + 1]]
        weighed = weigh(postings, other, n, examples, row)
        own[row] = own_score(postings, other, n, examples, row)
        scale, rows, amounts = _sum_rare(postings, terms, weighed, sums)
        queue = _bound(postings.bitmaps, rows, amounts, len(terms), lengths, sums)
        floor = own[row] * least[row]
        best = _finish(postings, len(terms), weighed, slots, sums, queue, scale, ranks, ks[row], floor)
        for i, (score, _, d) in enumerate(best):
            documents[start[row] + i], scores[start[row] + i] = d, score
        start[row + 1] = start[row] + len(best)
    return start, documents[: start[-1]], scores[: start[-1]], own


@part
def _sum_rare(postings: Postings, terms: Array, weighed: Weighed, sums: Array) -> tuple[float, Array, Array]:
    """Return the units in a weight of 1, and for each common term its bitmap and what it is to add."""
    cells, tallies = weighed
    term_start, cell_start = postings.term_start, postings.cell_start
    best, most, at = np.zeros(len(terms)), 1.0, 0
    for i, t in enumerate(terms):
        for _ in range(size_of(term_start, t)):
            best[i] = max(best[i], weight_of(tallies[at]))
            at += 1
        most += best[i]
    scale = _UNITS / most

    sums[:] = 0
    rows, amounts = np.zeros(len(terms) + 3, np.int32), np.zeros(len(terms) + 3, np.int32)
    common = at = 0
    for i, t in enumerate(terms):
        end = at + size_of(term_start, t)
        if t >= 0 and postings.term_bitmap[t] >= 0:
            rows[common], amounts[common] = postings.term_bitmap[t], _amount(best[i] * scale)
            common += 1
        else:
            for j in range(at, end):
                amount = _amount(weight_of(tallies[j]) * scale)
                for d in postings.cell_documents[cell_start[cells[j]] : cell_start[cells[j] + 1]]:
                    sums[d] += amount
        at = end
    padded = -(-common // 4) * 4
    return scale, rows[:padded], amounts[:padded]


@part
def _amount(units: float) -> int:
    return ((int(units) + 1) << _OVERLAP_BITS) + 1


@part
def _bound(bitmaps: Array, rows: Array, amounts: Array, terms: int, lengths: Array, sums: Array) -> list[int]:
    """Turn the sums into bounds, which are 0 for all but hits, and return the queue of groups."""
    queue = [0 for _ in range(0)]  # Empty, of a type that numba can tell.
    for first in range(0, len(sums), BLOCK):
        block, word = sums[first : first + BLOCK], first // 32
        for i in range(0, len(rows), 4):
            _add_four(block, bitmaps, word, rows[i : i + 4], amounts[i : i + 4])
        own = lengths[first : first + BLOCK]
        for d in range(len(own)):
            union = np.int32(terms + own[d] - (block[d] & MOST_PRUNED_TERMS))
            bound = np.int32(np.float32(np.int32(block[d] | MOST_PRUNED_TERMS)) / np.float32(union))
            block[d] = bound + 1 if (own[d] != 0) & (block[d] != 0) else 0
        for group in range(first // _GROUP, (first + BLOCK) // _GROUP):
            _enqueue(queue, sums, group)
    return queue


@part
def _add_four(block: Array, bitmaps: Array, word: int, rows: Array, amounts: Array) -> None:
    """Four terms at a time, since loading and storing the sums costs more than adding to them."""
    a, b = bitmaps[rows[0], word : word + WORDS], bitmaps[rows[1], word : word + WORDS]
    c, d = bitmaps[rows[2], word : word + WORDS], bitmaps[rows[3], word : word + WORDS]
    for_a, for_b, for_c, for_d = amounts[0], amounts[1], amounts[2], amounts[3]
    zero = np.int32(0)
    for bit in range(32):
        mask, part = np.uint32(1 << bit), block[bit * WORDS : (bit + 1) * WORDS]
        for i in range(WORDS):
            part[i] += (
                (for_a if np.uint32(a[i] & mask) else zero)
                + (for_b if np.uint32(b[i] & mask) else zero)
                + (for_c if np.uint32(c[i] & mask) else zero)
                + (for_d if np.uint32(d[i] & mask) else zero)
            )


@part
def _enqueue(queue: list[int], bounds: Array, group: int) -> None:
    """Queue a group that has a hit, negated so that the highest bound comes first."""
    own, highest = bounds[group * _GROUP : (group + 1) * _GROUP], np.int32(0)
    for d in range(_GROUP):
        highest = max(highest, own[d])
    if highest > 0:
        heapq.heappush(queue, -((int(highest) << 32) + group))


@part
def _finish(
    postings: Postings,
    terms: int,
    weighed: Weighed,
    slots: Array,
    bounds: Array,
    queue: list[int],
    scale: float,
    ranks: Array,
    k: int,
    floor: float,
) -> list[tuple[float, int, int]]:
    """`slots` is all 0 before and after. In between it leads from a cell to its tally."""
    tallies = np.zeros(len(weighed.cells) + 1, np.complex128)
    for i, cell in enumerate(weighed.cells):
        slots[cell], tallies[i + 1] = i + 1, weighed.tallies[i]
    start, cells = postings.document_start, postings.document_cells
    best = [(0.0, 0, 0) for _ in range(0)]
    while len(queue):
        entry = -heapq.heappop(queue)
        highest, group = entry >> 32, entry & 0xFFFFFFFF
        if highest * _MARGIN < floor * scale * 2**_OVERLAP_BITS:
            break
        d = group * _GROUP
        while bounds[d] != highest:
            d += 1
        total = 0j
        for cell in cells[start[d] : start[d + 1]]:
            total += tallies[slots[cell]]
        hit = (settle(sp_of(total, terms + start[d + 1] - start[d])), -np.int64(ranks[d]), d)
        if len(best) < k:
            heapq.heappush(best, hit)
        else:
            heapq.heappushpop(best, hit)
        if len(best) == k:
            floor = max(floor, best[0][0])
        bounds[d] = 0
        _enqueue(queue, bounds, group)
    for cell in weighed.cells:
        slots[cell] = 0
    return best
