"""An example's terms as one string of bytes, which a folder's kernels can count without Python objects."""

from collections import Counter
from collections.abc import ItemsView, Iterator, KeysView, Mapping, ValuesView
from functools import cached_property


class LazyTermVector(Mapping[str, int]):
    """A term vector that is counted when it is first read.

    A folder reads `terms` instead. embedded/kernels/lexicon.py says how much time that saves.
    """

    def __init__(self, terms: bytes) -> None:
        self.terms = terms
        """In UTF-8, each as often as it occurs, with one or more spaces between them."""

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(self.terms.decode().split())

    def __bool__(self) -> bool:
        return bool(self.terms) and not self.terms.isspace()

    def __len__(self) -> int:
        return len(self._counts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._counts)

    def __getitem__(self, term: str) -> int:
        if count := self._counts[term]:
            return count
        raise KeyError(term)

    def keys(self) -> KeysView[str]:
        return self._counts.keys()

    def values(self) -> ValuesView[int]:
        return self._counts.values()

    def items(self) -> ItemsView[str, int]:
        return self._counts.items()
