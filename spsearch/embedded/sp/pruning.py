"""The exact top k for one example, scoring only the documents whose upper bound reaches the k-th score.

1. For each document, add up one packed 32-bit sum. Its low 12 bits count the shared terms, and its high bits
   are their weights, scaled to integers and rounded up. A rare term adds its true weights from the postings.
   A common term adds its highest weight through a bitmap, or two levels of weight through two bitmaps.
2. Divide the sum by the number of terms in either document, which is now known, to get an upper bound of Sp.
3. Score documents exactly, highest bound first, until a bound falls below the k-th score. The highest bound
   is found through a tree of two levels: the maximum of each block, and of each group of blocks.

Some loops could be one call of NumPy, but numba compiles the loops many times faster.
"""

import numpy as np

from spsearch.embedded.kernels.bitmaps import add_marked, groups
from spsearch.embedded.kernels.compiling import helper, inlined, kernel
from spsearch.embedded.kernels.heap import offer
from spsearch.embedded.scoring import ExampleTerms
from spsearch.embedded.segments.postings import BLOCK, MAX_PRUNED_TERMS, Postings
from spsearch.embedded.sp import exhaustive  # noqa: F401 (it lets kernels call the functions of `weights`)
from spsearch.embedded.sp.weights import number_of_cells, own_score, sp_of, weigh, weight_of
from spsearch.measure.rounding import round_score
from spsearch.model.arrays import Array

_BITS = MAX_PRUNED_TERMS.bit_length()  # A sum's low bits count shared terms. The weight is above them.
_MAX_SUM = 2 ** (31 - _BITS) - 2 * 2**_BITS  # For the scaled weights, with room to round each one up.
_LOW = 5  # A bitmap adds an amount of only 16 bits, of which this many low ones count shared terms.
_MAX_AMOUNT = 200  # The most weight in an amount. Any more would make the bitmaps' groups too short.
_MARGIN = 1 + 2.0**-20  # Covers a bound's rounding to 24 bits, and a score's to 41.
_GROUP = 32  # Blocks in one group.


@kernel
def search_each(
    postings: Postings,
    other: Postings,
    weight_cache: Array,
    examples: ExampleTerms,
    lengths: Array,
    id_ranks: Array,
    k: int,
    min_similarity: float,
    bounds: Array,
    slots: Array,
) -> tuple[Array, Array, Array]:
    """Return each example's `k` best documents and their scores, in no order, and its score with itself.

    Rows are padded with scores of -1. It skips documents of length 0, and may skip those under the minimum.
    `bounds` and `slots` are scratch arrays, for the documents and the cells. Both are 0 before and after.
    """
    rows, group_max = len(examples.start) - 1, np.zeros(-(-len(lengths) // (BLOCK * _GROUP)), np.int32)
    documents, scores, own = np.zeros((rows, k), np.int64), np.full((rows, k), -1.0), np.empty(rows)
    block_max = np.zeros(len(group_max) * _GROUP, np.int32)
    start, document_cells = postings.document_start, postings.document_cells
    for row in range(len(own)):
        terms = examples.terms[examples.start[row] : examples.start[row + 1]]
        cells, increments = weigh(postings, other, weight_cache, examples, row)
        own[row] = round_score(own_score(postings, other, weight_cache, examples, row))
        scale = _bound(postings, terms, cells, increments, lengths, bounds, block_max)
        for group in range(len(group_max)):
            group_max[group] = _highest(block_max[group * _GROUP : (group + 1) * _GROUP])
        for i in range(1, len(cells)):
            slots[cells[i]] = i  # Every other cell keeps the slot 0, whose increment is 0.

        while True:
            bound = _highest(group_max)
            if bound == 0 or bound * _MARGIN < max(scores[row, 0], own[row] * min_similarity) * scale:
                break
            group = _find(group_max, bound)
            its_blocks = block_max[group * _GROUP : (group + 1) * _GROUP]
            block = group * _GROUP + _find(its_blocks, bound)
            its_bounds = bounds[block * BLOCK : (block + 1) * BLOCK]
            d = block * BLOCK + _find(its_bounds, bound)
            accumulator = 0j
            for cell in document_cells[start[d] : start[d + 1]]:
                accumulator += increments[slots[cell]]
            score = round_score(sp_of(accumulator, len(terms) + start[d + 1] - start[d]))
            offer(documents[row], scores[row], id_ranks, d, score)
            bounds[d] = 0
            block_max[block] = _highest(its_bounds)
            group_max[group] = _highest(its_blocks)

        for i in range(1, len(cells)):
            slots[cells[i]] = 0
        bounds[: len(lengths)].fill(0)
    return documents, scores, own


@helper
def _bound(
    postings: Postings,
    terms: Array,
    cells: Array,
    increments: Array,
    lengths: Array,
    sums: Array,
    block_max: Array,
) -> float:
    """Leave in `sums` each hit's bound, and 0 for other documents. Return the bound for a score of 1."""
    best = np.zeros(len(terms))  # Each term's highest weight.
    total, best_common, at = 1.0, 0.001, 1
    for i in range(len(terms)):
        end = at + number_of_cells(postings.term_start, terms[i])
        for j in range(at, end):
            best[i] = max(best[i], weight_of(increments[j]))
        if end > at and postings.cell_bitmap[cells[at]] >= 0:
            best_common = max(best_common, best[i])
        total, at = total + best[i], end
    scale = min(_MAX_SUM / total, _MAX_AMOUNT / best_common)
    marked = _add_lists(postings, terms, cells, increments, best, scale, sums)
    for first in range(0, len(lengths), BLOCK):
        add_marked(sums, postings.bitmaps, marked, first, _LOW, _BITS)
        block, sizes, highest = sums[first : first + BLOCK], lengths[first : first + BLOCK], np.int32(0)
        for i in range(len(sizes)):
            union = np.int32(len(terms) + sizes[i] - (block[i] & MAX_PRUNED_TERMS))
            bound = np.int32(np.float32(block[i]) / np.float32(union) + np.float32(1))
            block[i] = bound if (sizes[i] != 0) & (block[i] != 0) else 0
            highest = max(highest, block[i])
        block_max[first // BLOCK] = highest
    return float(scale * 2**_BITS)


@helper
def _add_lists(
    postings: Postings, terms: Array, cells: Array, increments: Array, best: Array, scale: float, sums: Array
) -> tuple[Array, Array, Array]:
    """Add the weights from the postings, and return the arguments for `add_marked`."""
    cell_start, cell_bitmap = postings.cell_start, postings.cell_bitmap
    starts, amounts = np.empty(2 * len(terms), np.int64), np.empty(2 * len(terms), np.uint16)
    marked, end = 0, 1
    for i in range(len(terms)):
        at, end = end, end + number_of_cells(postings.term_start, terms[i])
        added, shared, top = 0, 1, _units(best[i], scale)
        if end > at and cell_bitmap[cells[at]] >= 0:
            step = _lower_level(cell_start, cells[at:end], increments[at:end], best[i])
            added, shared = _units(weight_of(increments[at + step - 1]), scale) if step else top, 0
            starts[marked], amounts[marked] = cell_bitmap[cells[at]], added << _LOW | 1
            marked, at = marked + 1, at + step if step else end
            if at < end and cell_bitmap[cells[at]] >= 0:
                starts[marked], amounts[marked] = cell_bitmap[cells[at]], top - added << _LOW
                marked, at = marked + 1, end
        for j in range(at, end):
            amount = np.int32(_units(weight_of(increments[j]), scale) - added << _BITS | shared)
            for d in postings.cell_documents[cell_start[cells[j]] : cell_start[cells[j] + 1]]:
                sums[d] += amount
    return starts[:marked], amounts[:marked], groups(amounts[:marked], _LOW)


@inlined
def _lower_level(cell_start: Array, cells: Array, increments: Array, best: float) -> int:
    """Choose a common term's two levels of weight. Return how many of its first cells get the lower one.

    That level is the weight of the last of those cells, since the weights rise up to the example's count.
    The choice takes the most off the sum of all documents' bounds. 0 means that one level must do.
    """
    step, best_gain = 0, 0.0
    for j in range(1, len(cells)):
        lower = best - weight_of(increments[j - 1])
        gain = lower * (cell_start[cells[j]] - cell_start[cells[0]])
        if lower <= 0:
            break
        if gain > best_gain:
            step, best_gain = j, gain
    return step


@inlined
def _units(weight: float, scale: float) -> int:
    return int(weight * scale) + 1


@inlined
def _highest(values: Array) -> int:
    highest = np.int32(0)
    for i in range(len(values)):
        highest = max(highest, values[i])
    return int(highest)


@inlined
def _find(values: Array, wanted: int) -> int:
    place = np.int32(0)
    for i in range(len(values)):  # With no early exit, this vectorises.
        place = max(place, np.int32(i if values[i] == np.int32(wanted) else 0))
    return int(place)
