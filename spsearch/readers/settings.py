"""The choices that a user can make about reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from spsearch.errors import UsageError
from spsearch.model.documents import Document
from spsearch.model.settings import ANALYSIS_VERSION, Settings
from spsearch.readers.decoding.encodings import text_encoding


@dataclass(frozen=True, slots=True)
class ReadSettings:
    """How to read. None leaves the choice to the reader.

    An index keeps a hash of the `repr`, so a new field in it would make every file be read again.
    """

    text_fields: tuple[str, ...] = ()
    id_field: str = "id"
    id_is_named: bool = False
    label_field: str = "label"
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    records: str | None = None
    notify: Callable[[str], object] = field(default=lambda _message: None, repr=False)
    version: int = field(default=ANALYSIS_VERSION, repr=False)
    """The `analysis_version` of the index that the documents are for."""
    where: Callable[[Document], bool] | None = field(default=None, repr=False)
    """Tests whether a record passes the filter."""
    label_is_named: bool = field(default=False, repr=False)
    exclude: Sequence[str] = field(default=(), repr=False)
    skip_bad: bool = field(default=False, repr=False)
    into: Settings | None = field(default=None, repr=False)
    """The settings of the index that the documents are for, if it exists already."""

    def quiet(self) -> "ReadSettings":
        return replace(self, notify=lambda _message: None)

    @property
    def takes_tool_ids(self) -> bool:
        """False for an index of the first release, which made its own ids and so would get duplicates."""
        return not self.into or self.into.strip_markup or self.into.attached

    @property
    def text_field(self) -> str:
        """Where a format without field names puts its text: not in a title, if there is another field."""
        bodies = (name for name in self.text_fields if name.casefold() not in ("title", "subject", "summary"))
        return next(bodies, self.text_fields[0] if self.text_fields else "text")

    def __post_init__(self) -> None:
        if self.encoding is not None and text_encoding(self.encoding) is None:
            raise UsageError(f"There is no encoding {self.encoding!r}. Give one such as utf-8 or cp1252.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise UsageError(f"{self.delimiter!r} cannot be a delimiter. Give one character, or tab.")
        if self.header_row is not None and self.header_row < 0:
            raise UsageError(f"There is no row {self.header_row}. Count from 1, or give 0 for no header.")
        if self.id_field in self.text_fields:
            raise UsageError(f"{self.id_field!r} cannot be both the id and the text. Name another field.")
