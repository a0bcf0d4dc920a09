"""Tells from the postings whether a hit has exactly the example's term vector.

An example that is in the index finds itself. Reading that vector from SQLite to confirm its similarity of 1
would make such a search of a small index 1.3 to 1.9 times as slow. NumPy in place of the kernel costs 10%.
"""

from collections.abc import Sequence

import numpy as np

from spsearch.embedded.kernels.compiling import kernel
from spsearch.embedded.scoring import ExampleTerms
from spsearch.embedded.segments.postings import Postings
from spsearch.embedded.segments.segment import Segment
from spsearch.model.arrays import Array


def is_copy(segments: Sequence[Segment], key: int, examples: Sequence[ExampleTerms], row: int) -> bool:
    """Whether a document has the terms and counts of the example in this row, in the same order."""
    side = key > segments[0].last_key  # 0 for the base, and 1 for the recent segment.
    return _same(segments[side].postings, segments[side].keys, key, examples[side], row)


@kernel
def _same(postings: Postings, keys: Array, key: int, examples: ExampleTerms, row: int) -> bool:
    d, (start, terms, _, counts), term_start = np.searchsorted(keys, key), examples, postings.term_start
    cells = postings.document_cells[postings.document_start[d] : postings.document_start[d + 1]]
    if len(cells) != start[row + 1] - start[row]:
        return False
    for i, cell in enumerate(cells):
        t, count = terms[start[row] + i], counts[start[row] + i]
        if t < 0 or not term_start[t] <= cell < term_start[t + 1] or postings.cell_count[cell] != count:
            return False
    return True
