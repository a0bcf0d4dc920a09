"""Checks the documents that a user gives, and makes records of them."""

import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any, cast

import orjson

from spsearch.analysis import analyzer_of, document_vector
from spsearch.errors import InputError, UsageError
from spsearch.model.documents import (
    EXPORTED,
    MAX_DEPTH,
    MAX_DOCUMENT_BYTES,
    Document,
    Record,
    TermVector,
    as_id,
    texts_of,
    values_at,
    without,
)
from spsearch.model.front_matter import as_written
from spsearch.model.settings import Settings

if TYPE_CHECKING:
    from spsearch.readers import Reader

_ANALYSIS_SETTINGS = ("analyzer", "text_fields", "weights", "binary")
_SAMPLE_SIZE = 20  # Documents that show which field has the text, when the text fields are empty.


class RecordStream:
    """The records of one `add`. An error ends the stream quietly, so the engine commits what came before.

    `finish` raises it afterwards.
    """

    def __init__(
        self,
        documents: Iterable[Mapping[str, Any]],
        settings: Settings,
        on_bad: Callable[[InputError], None] | None,
    ) -> None:
        if hasattr(documents, "itertuples"):
            documents = _dataframe_rows(documents, settings.id_field)
        elif hasattr(documents, "read_for"):  # A `Reader`, which takes too long to import for `isinstance`.
            prepare_reader(cast("Reader", documents), settings)
        self._documents = [documents] if isinstance(documents, Mapping) else documents
        self._settings, self._on_bad = settings, on_bad
        self._added = 0
        self._has_text = settings.attached  # There, only the server knows which fields feed the text.
        self._textless: list[Document] = []
        self._error: BaseException | None = None
        self._export_has_our_analysis = True

    def __iter__(self) -> Iterator[Record]:
        try:
            for given in self._documents:
                try:
                    made = record(self._with_usable_counts(given), self._settings)
                except InputError as error:
                    if self._on_bad is None:
                        raise
                    self._on_bad(error)
                    continue
                self._added += 1
                if not self._has_text:
                    texts = texts_of(given, self._settings.text_fields)
                    self._has_text = bool(made.vector) or any(str(text).strip() for text in texts)
                    if len(self._textless) < _SAMPLE_SIZE:
                        self._textless.append(made.document)
                yield made
        except (Exception, KeyboardInterrupt) as error:
            self._error = error

    def _with_usable_counts(self, given: Any) -> Any:
        """An export's counts are valid only in an index with the same analysis. Any other needs the text."""
        if type(given) is not dict or not isinstance(exported := given.get(EXPORTED), dict):
            return given
        if isinstance(theirs := exported.get("settings"), dict):
            ours = self._settings.to_json()
            self._export_has_our_analysis = all(
                (theirs.get(key) or None) == (ours.get(key) or None) for key in _ANALYSIS_SETTINGS
            )
        if self._export_has_our_analysis:
            return given
        if exported.get("counts") and not texts_of(given, self._settings.text_fields):
            raise UsageError(
                "The export has term counts in place of text, and this index counts in another way. "
                "Name a new index, and give no --analyzer, --binary or --text-field."
            )
        return given | {EXPORTED: {}}

    def finish(self) -> int:
        """Raise what stopped the stream, or else return how many records it gave."""
        added, error = self._added, self._error
        if isinstance(error, InputError) and added:
            raise InputError(f"{error} Indexed before it: {added:,}; a rerun is safe.") from error
        if error is not None:
            raise error
        if added and not self._has_text:
            self._warn_of_no_text()
        return added

    def _warn_of_no_text(self) -> None:
        from spsearch.readers.fields.text import text_candidates

        fields = self._settings.text_fields
        _, candidates = text_candidates(self._textless, self._settings.id_field)
        remedy = "If their text is in another field, rename that and add them again."
        if candidates:
            remedy = (
                f"If their text is in {candidates[0]!r}, make a new index with --text-field "
                f"{shlex.quote(candidates[0])}, or text_fields= in Python."
            )
        elif texts_of(self._textless[0], fields):  # They are blank on purpose.
            return
        named = " or ".join(map(repr, fields))
        warnings.warn(
            f"No added document has a value for {named}, so no query will find them. {remedy}", stacklevel=4
        )


def _dataframe_rows(frame: Any, id_field: str) -> Iterator[Document]:
    """Return the rows of a pandas DataFrame, without their missing values. Its index may hold the ids."""
    if id_field not in frame.columns and id_field in frame.index.names:
        frame = frame.reset_index()
    names = [str(name) for name in frame.columns]
    if id_field not in names:
        raise UsageError(
            f"The DataFrame has no column {id_field!r} (it has {', '.join(names):.200}). "
            f"To use its index as the ids, pass frame.rename_axis({id_field!r})."
        )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise UsageError(f"The DataFrame has several columns {repeated[0]!r}. Rename all but one.")
    rows = zip(frame.itertuples(index=False, name=None), frame.notna().to_numpy(), strict=True)
    return (dict(compress(zip(names, row, strict=True), present)) for row, present in rows)


def prepare_reader(reader: "Reader", settings: Settings) -> None:
    """Check that the reader's text is where the index looks for it, and have it read as the index does."""
    if not settings.attached and set(reader.text_fields).isdisjoint(settings.text_fields):
        raise UsageError(
            f"The reader's text is in {', '.join(reader.text_fields)}, and the index's in "
            f"{', '.join(settings.text_fields)}. Create the index with text_fields=reader.text_fields."
        )
    reader.read_for(settings)


def record(given: Any, settings: Settings) -> Record:
    """Check a document and count its terms. On an attached index, the engine counts them later."""
    if not isinstance(given, Mapping):
        raise InputError(f"{given!r:.60} is not a document. Give a mapping such as {{'id': 1, 'text': '…'}}.")
    ids = list(values_at(given, settings.id_field))
    if len(ids) != 1:
        raise InputError(
            f"A document has {len(ids) or 'no'} values for {settings.id_field!r} "
            f"(its fields are {', '.join(map(str, given)):.200}). Give every document one id there."
        )
    id = as_id(ids[0])
    try:
        document, vector = counted_document(
            {**given, settings.id_field: id} if settings.id_field in given else given, settings
        )
    except InputError as error:
        raise InputError(f"Document {id!r}: {error}") from None
    return Record(id, document if settings.keep_text else without(document, settings.text_fields), vector)


def counted_document(given: Mapping[str, Any], settings: Settings) -> tuple[Document, TermVector]:
    """Return the document as it is stored, and its terms. They are empty where a server does the analysis."""
    if not settings.strip_markup:
        given = {name: as_written(value) for name, value in given.items()}
    document = _as_json(dict(given))
    exported = document.pop(EXPORTED) if isinstance(document.get(EXPORTED), dict) else {}
    counts, analyzer = exported.get("counts"), analyzer_of(settings)
    if analyzer and isinstance(counts, dict):  # An export's counts have their weights in them already.
        return document, analyzer.vector([counts])
    return document, document_vector(document, settings)


def _as_json(given: dict[str, Any]) -> Document:
    """Copy through JSON, so that both engines keep the same thing: a date becomes text, NaN null."""
    try:
        encoded = orjson.dumps(given, option=orjson.OPT_SERIALIZE_NUMPY, default=_json_default)
    except TypeError as error:
        raise InputError(f"It cannot be stored as JSON ({error}). Convert that value to text.") from None
    if len(encoded) > MAX_DOCUMENT_BYTES:
        raise InputError(f"It is {len(encoded):,} bytes, over the limit of {MAX_DOCUMENT_BYTES:,}. Split it.")
    document: Document = orjson.loads(encoded)
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        inner = (value.values() if isinstance(value, dict) else value for value in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
        if not level:
            return document
    raise InputError(f"It nests more than {MAX_DEPTH} levels deep. Flatten it.")


def _json_default(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "isoformat"):  # Subclasses of datetime, such as pandas' Timestamp.
        return value.isoformat()
    if hasattr(value, "tolist"):  # NumPy arrays of strings or objects, as in a DataFrame's cells.
        return value.tolist()
    raise TypeError
