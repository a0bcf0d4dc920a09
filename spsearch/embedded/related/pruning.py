"""The exact top k by `related`, scoring only the documents whose bound reaches the k-th score so far.

A bound is a 32-bit sum of weights that are scaled to integers and rounded up. A rare term adds its true
weights from the postings. A common term adds, through its bitmap, the weight of a count that few documents
exceed, and then adds the difference for those few from the postings.
"""

import numpy as np

from spsearch.embedded.kernels.bitmaps import add_marked, groups
from spsearch.embedded.kernels.compiling import helper, inlined, kernel
from spsearch.embedded.kernels.heap import offer
from spsearch.embedded.related.space import WeightedSegment
from spsearch.embedded.segments.postings import BLOCK, Postings
from spsearch.measure.rounding import round_score
from spsearch.model.arrays import Array, Rows

_MAX_SUM = 2.0**30  # What the weights may add up to in 32 bits. The rest is for rounding each one up.
_SHIFT = 15  # A bitmap adds an amount of 16 bits, which is shifted left by this much in the sum.
_MAX_BITMAPS = 2**14  # Rounding up so many amounts takes half of the headroom above `_MAX_SUM`.
_MARGIN = 1 + 2.0**-20  # Covers a bound's rounding to 24 bits, and a score's to 41.
_FEW = 128  # A common term's bitmap stands for a count that at most one document in this many exceeds.


@kernel
def search_each(
    segment: WeightedSegment,
    queries: Rows,
    floors: Array,
    lengths: Array,
    sums: Array,
    values: Array,
    found: tuple[Array, Array],
) -> None:
    """Fill `found` with what `scorer._top` returns.

    `values` is what each cell adds to a dot product. It and `sums` are all 0 before and after.
    """
    postings, cell_weights, inverse_norms, dampings, scales, id_ranks = segment
    term_start = postings.term_start
    bounds = np.empty(BLOCK, np.float32)
    for row in range(len(floors)):
        documents, scores = found[0][row], found[1][row]
        terms, highest_sum = queries.terms[queries.start[row] : queries.start[row + 1]], 0.0
        for i, t in enumerate(terms):
            for cell in range(term_start[t], term_start[t + 1]):
                values[cell] = queries.weights[queries.start[row] + i] * cell_weights[cell]
            highest_sum += values[term_start[t + 1] - 1]
        unit = _MAX_SUM / max(highest_sum, 1.0)
        marked = _add_lists(postings, terms, values, unit, sums, len(lengths) // _FEW)
        unit /= _MARGIN

        for first in range(0, len(lengths), BLOCK):
            add_marked(sums, postings.bitmaps, marked, first, 0, _SHIFT)
            block, its_scales = sums[first : first + BLOCK], scales[first : first + BLOCK]
            needed, reaching = np.float32(scores[0] * unit), 0
            for i in range(len(its_scales)):
                bounds[i] = np.float32(block[i]) * its_scales[i]
                reaching += bounds[i] >= needed
            for i in range(len(its_scales) if reaching else 0):
                d = first + i
                if bounds[i] < needed or not block[i] or not lengths[d]:
                    continue
                if block[i] * inverse_norms[d] >= floors[row] * unit:
                    cosine = _product(postings, values, d) * inverse_norms[d]
                    if cosine >= floors[row]:
                        offer(documents, scores, id_ranks, d, round_score(cosine * dampings[d]))
                        needed = np.float32(scores[0] * unit)
            for i in range(BLOCK):
                block[i] = 0

        for place in range(len(scores)):
            if scores[place] >= 0:
                scores[place] = _product(postings, values, documents[place])
        for t in terms:
            for cell in range(term_start[t], term_start[t + 1]):
                values[cell] = 0


@helper
def _add_lists(
    postings: Postings, terms: Array, values: Array, unit: float, sums: Array, few: int
) -> tuple[Array, Array, Array]:
    """Add the postings' weights, each at least 1, and return the arguments for `add_marked`."""
    cell_start = postings.cell_start
    starts, amounts, common = np.empty(len(terms), np.int64), np.empty(len(terms), np.uint16), 0
    for t in terms:
        first, end, added = postings.term_start[t], postings.term_start[t + 1], 0
        if postings.cell_bitmap[first] >= 0 and common < _MAX_BITMAPS:
            starts[common], first = postings.cell_bitmap[first], first + 1
            while cell_start[end] - cell_start[first] > few:
                first += 1
            rounded = (int(values[first - 1] * unit) >> _SHIFT) + 1
            amounts[common], added, common = rounded, rounded << _SHIFT, common + 1
        for cell in range(first, end):
            amount = np.int32(int(values[cell] * unit) + 1 - added)
            for d in postings.cell_documents[cell_start[cell] : cell_start[cell + 1]]:
                sums[d] += amount
    return starts[:common], amounts[:common], groups(amounts[:common], 0)


@inlined
def _product(postings: Postings, values: Array, d: int) -> float:
    total = 0.0
    for cell in postings.document_cells[postings.document_start[d] : postings.document_start[d + 1]]:
        total += values[cell]
    return total
