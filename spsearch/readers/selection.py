"""Which records pass `where`. A condition means what it means in a query."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

from spsearch.model.columns import Comparison
from spsearch.model.documents import Document, values_at
from spsearch.model.range_rewrite import rewritten_conditions
from spsearch.model.where import as_text, conditions, predicate
from spsearch.readers.fields.names import respell


class Selection:
    """`everything` streams all the records once more. It is None for a pipe, which can be read only once."""

    def __init__(self, where: Mapping[str, Any], everything: Callable[[], Iterable[Document]] | None) -> None:
        if not isinstance(where, Mapping):
            conditions(where)  # This raises an error that says what a filter looks like.
        self._where, self._everything = where, everything
        self._fields = list(where)

    def passes(self, document: Document) -> bool:
        document = respell(document, self._fields)
        return (self._for_all if self._everything else self._predicate(lambda: [document]))(document)

    @cached_property
    def _for_all(self) -> Callable[[Document], bool]:
        """How to read 03/11/2025 or 1.300 shows only in the field's other values."""
        return self._predicate(lambda: (respell(each, self._fields) for each in (self._everything or list)()))

    def _predicate(self, documents: Callable[[], Iterable[Document]]) -> Callable[[Document], bool]:
        return predicate(rewritten_conditions(self._where, _Columns(documents)))


class _Columns:
    def __init__(self, documents: Callable[[], Iterable[Document]]) -> None:
        self._documents = documents

    def comparison(self, field: str) -> Comparison:
        return "tags"

    def all_match(self, field: str, pattern: str, telltale: str) -> bool:
        return all(map(re.compile(pattern, re.S).fullmatch, self._values(field)))

    def values(self, field: str) -> Collection[str]:
        return set(self._values(field))

    def _values(self, field: str) -> Iterable[str]:
        found = (value for document in self._documents() for value in values_at(document, field))
        return (as_text(value) for value in found if not isinstance(value, dict))
