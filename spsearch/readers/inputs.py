"""An input whose first records have been looked at, to settle its fields before any is used."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from spsearch.errors import InputError
from spsearch.model.documents import Document
from spsearch.readers.checks import check
from spsearch.readers.fields import field_names, has_field, listing, text_candidates
from spsearch.readers.formats import entries
from spsearch.readers.source import Entry, Settings, Source

# Enough to meet every regular field, and little to hold.
_SAMPLE_RECORDS = 200
_SAMPLE_BYTES = 2**22


class Input:
    def __init__(self, path: str | Path, settings: Settings, *, skip_bad: bool) -> None:
        self.source = Source(path, settings)
        self.sample: list[Document] = []
        self._rest = entries(self.source)
        self._held: deque[tuple[Entry, str | None]] = deque()
        self._failure: InputError | None = None
        try:
            self._peek(skip_bad)
        except InputError as error:
            if not self._held:
                raise
            self._failure = error  # Raised in its turn, so that the records before it are not lost.
        if not self._held:
            settings.notify(f"{self.source.name} has no documents.")

    def _peek(self, skip_bad: bool) -> None:
        size = 0
        for number, document in itertools.islice(self._rest, _SAMPLE_RECORDS):
            try:
                if isinstance(document, InputError):
                    raise document
                size += len(check(document, ()))
                self.sample.append(document)
            except InputError as error:
                document = InputError(*error.args)  # Without the traceback, which holds the record.
            self._held.append(((number, document), self.source.member))
            if size > _SAMPLE_BYTES or (isinstance(document, InputError) and not skip_bad):
                break

    def records(self) -> Iterator[Entry]:
        self.sample = []
        return itertools.chain(self._replay(), self._rest)

    def errors(self) -> list[tuple[int, InputError]]:
        """Return the bad records among the first."""
        return [(number, error) for (number, error), _ in self._held if isinstance(error, InputError)]

    def _replay(self) -> Iterator[Entry]:
        while self._held:
            entry, self.source.member = self._held.popleft()
            yield entry
        if self._failure:
            raise self._failure

    def choose_text(self) -> str:
        if not self.sample or any(has_field(document, "text") for document in self.sample):
            return "text"
        settings = self.source.settings
        obvious, candidates = text_candidates(self.sample, settings.id_field)
        if obvious is None:
            raise InputError(
                f"{self.source.name} has no field 'text'. Pass --text-field with one or more of: "
                f"{listing(candidates or field_names(self.sample))}."
            )
        settings.notify(f"Using the field {listing([obvious])} as text. Pass --text-field to change that.")
        return obvious

    def require_ids(self) -> None:
        id_field = self.source.settings.id_field
        if id_field != "id":
            self.require([id_field], "--id-field")

    def require(self, names: Sequence[str], flag: str, others: Sequence[str | Path] = ()) -> None:
        """Insist that some record has one of the fields: in the sample, or else anywhere in the files."""
        if not self.sample or not self.source.has_field_names:
            return
        own = [] if self.source.has_columns else [self.source.path or "-"]
        documents = itertools.chain(self.sample, self._reread([*own, *others]))
        if any(has_field(document, name) for document in documents for name in names):
            return
        id_field = self.source.settings.id_field
        obvious = None if id_field in names else text_candidates(self.sample, id_field)[0]
        raise InputError(
            f"{self.source.name} has no field {' or '.join(map(repr, names))} "
            f"(it has {listing(field_names(self.sample)) or 'none'}). "
            f"Pass {flag} {listing([obvious]) if obvious else 'with one of those'}."
        )

    def _reread(self, paths: Sequence[str | Path]) -> Iterator[Document]:
        quiet = replace(self.source.settings, notify=lambda _message: None)
        for path in paths:
            if path != "-" and Path(path).is_file():  # A pipe can be read only once.
                with suppress(InputError):
                    yield from (found for _, found in entries(Source(path, quiet)) if isinstance(found, dict))
