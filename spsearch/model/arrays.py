"""NumPy arrays, and sparse matrices as plain arrays, since importing SciPy would slow a one-off search."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Rows(NamedTuple):
    """Documents as compressed sparse rows of numbered terms and their weights."""

    start: Array
    terms: Array
    weights: Array

    def owners(self) -> Array:
        """Return the row of each entry."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def inverse_norms(self) -> Array:
        """A row with no weight gets 0, and so has a cosine of 0 with everything."""
        lengths = np.sqrt(np.bincount(self.owners(), self.weights**2, len(self.start) - 1))
        return np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)

    def part(self, first: int, end: int) -> "Rows":
        start = self.start[first : end + 1]
        return Rows(start - start[0], self.terms[start[0] : start[-1]], self.weights[start[0] : start[-1]])


def ranges(starts: Array, lengths: Array) -> Array:
    """Return the numbers of all these ranges, one range after another."""
    numbers: Array = np.repeat(starts - (lengths.cumsum() - lengths), lengths)
    return numbers + np.arange(len(numbers))
