"""Which records pass `where`. A condition means what it means in a query."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from spsearch.errors import InputError
from spsearch.model.columns import Comparison
from spsearch.model.documents import Document, values_at
from spsearch.model.range_rewrite import rewrite_range
from spsearch.model.where import as_text, conditions, predicate
from spsearch.readers.fields.names import respell

Records = Callable[[], Iterable[Document]]
"""Streams the same records each time that it is called."""


class RecordFilter:
    """How to read 03/11/2025 or 1.300 shows only in a field's other values, so a range looks at all records.

    `all_records` is None for a pipe, which can be read only once. There each record is judged by itself.
    """

    def __init__(self, where: Mapping[str, Any], all_records: Records | None) -> None:
        if not isinstance(where, Mapping):
            conditions(where)  # This raises an error that says what a filter looks like.
        self._where, self._all_records = where, all_records
        self._test: Callable[[Document], bool] | None = None

    def passes(self, document: Document) -> bool:
        document = respell(document, self._where)
        if self._test is None or self._all_records is None:
            columns = _Columns(self._all_records or (lambda: [document]), self._where)
            self._test = predicate(conditions(self._where, partial(rewrite_range, columns)))
        return self._test(document)


class _Columns:
    def __init__(self, records: Records, fields: Collection[str]) -> None:
        self._records, self._fields = records, fields

    def comparison(self, field: str) -> Comparison:
        return "tags"

    def all_match(self, field: str, pattern: str, telltale: str) -> bool:
        return all(map(re.compile(pattern, re.S).fullmatch, self._values(field)))

    def values(self, field: str) -> Collection[str]:
        return set(self._values(field))

    def _values(self, field: str) -> Iterable[str]:
        for record in self._records():
            with suppress(InputError):  # The record is reported when it is tested itself.
                values = values_at(respell(record, self._fields), field)
                yield from (as_text(value) for value in values if not isinstance(value, dict))
