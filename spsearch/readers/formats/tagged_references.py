"""References with a tag at the start of each line: RIS, PubMed, Web of Science and EndNote.

One small parser streams all four. rispy, the library for two of them, holds the whole file, and silently
drops repeated abstracts and a last record that is cut short.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source

# The tags that may hold each common field, best first, in RIS, PubMed, Web of Science and EndNote.
# Other tags keep their names.
_TAGS = {
    "id": ("ID", "PMID", "UT", "%F"),
    "title": ("TI T1 CT BT", "TI BTI TT", "TI", "%T"),
    "abstract": ("AB N2", "AB OAB", "AB", "%X"),
    "authors": ("AU A1", "AU", "AU", "%A"),
    "date": ("PY Y1 DA", "DP", "PY", "%D"),
    "journal": ("JF JO T2 JA", "JT TA", "SO", "%J %B"),
    "keywords": ("KW", "OT", "DE", "%K"),
    "mesh": ("", "MH", "", ""),
    "keywords_plus": ("", "", "ID", ""),
    "doi": ("DO", "", "DI", "%R"),
    "type": ("TY", "PT", "DT", "%0"),
}
_ALWAYS_LISTS = ("authors", "keywords")
_YEAR = re.compile(r"\d{4}")


@dataclass(frozen=True, slots=True)
class Dialect:
    column: int
    """Its place in the rows of `_TAGS`."""
    line: re.Pattern[str]
    """A tag and its value. Any other line continues the one before it."""
    first: str
    last: str | None = None
    listed: tuple[str, ...] = ()
    """The tags under which each line is a value of its own."""

    def starts(self, head: str) -> bool:
        """Whether a record starts near the top. Some databases write a few lines of their own first."""
        tags = [self.line.match(line) for line in head[:4096].split("\n") if line.strip()]
        return any(tag and tag[1] == self.first and following for tag, following in pairwise(tags[:13]))

    def __call__(self, source: Source) -> Iterator[Entry]:
        source.is_references = True
        for number, found in self._records(source):
            yield number, found if isinstance(found, InputError) else self._document(found, source)

    def _records(self, source: Source) -> Iterator[tuple[int, dict[str, list[list[str]]] | InputError]]:
        """Yield each record's first line, and for each tag the lines of each of its values."""
        record: dict[str, list[list[str]]] = {}
        start = size = 0
        tag = ""
        for number, line in enumerate(source.lines(), 1):
            if line is None or (record and (size := size + len(line)) > MAX_DOCUMENT_BYTES):
                yield (start if record else number), InputError(TOO_LARGE)
                record = {}
                continue
            match = self.line.match(line := line.lstrip("\ufeff"))  # Files are often joined, marks and all.
            if match and match[1] == self.first:
                if record:
                    yield start, record
                record, start, size = {}, number, 0
            elif not record:
                if match and match[1] in _TAGS["title"][self.column].split():
                    problem = f"The reference does not start with {self.first}. Add that line."
                    yield number, InputError(problem)
                continue
            if match and match[1] == self.last:
                yield start, record
                record = {}
            elif match:
                tag = match[1]
                record.setdefault(tag, []).append([(match[2] or "").strip()])
            elif tag in self.listed:
                record[tag].append([line.strip()])
            else:
                record[tag][-1].append(line.strip())
        if record:
            if self.last:
                source.notify(
                    f"{source.at(start)}: The last reference has no {self.last}. It may be cut short."
                )
            yield start, record

    def _document(self, record: dict[str, list[list[str]]], source: Source) -> Document:
        settings = source.settings
        joined = {
            tag: [" ".join(filter(None, lines)) for lines in values if any(lines)]
            for tag, values in record.items()
        }
        tags = {tag: values for tag, values in joined.items() if values}
        fields: dict[str, list[str]] = {}
        for name, holders in _TAGS.items():
            if held := next((tag for tag in holders[self.column].split() if tag in tags), None):
                asked = held in (settings.id_field, *settings.text_fields)
                fields[name] = tags[held] if asked else tags.pop(held)
        if year := _YEAR.search(fields.get("date", [""])[0]):
            fields["year"] = [year[0]]
        article_ids = [*tags.get("AID", ()), *tags.get("LID", ())]
        if dois := [value.removesuffix(" [doi]") for value in article_ids if value.endswith(" [doi]")]:
            fields["doi"] = dois[:1]
        if "id" in fields:
            fields["id"] = fields["id"][:1]
        named = (fields | tags).items()
        return {name: values if values[1:] or name in _ALWAYS_LISTS else values[0] for name, values in named}


RIS = Dialect(
    column=0,
    line=re.compile(r"([A-Z][A-Z0-9]) {1,2}-(?:\s(.*))?$"),
    first="TY",
    last="ER",
    listed=("KW", "AU", "A1", "UR"),
)
PUBMED = Dialect(column=1, line=re.compile(r"(?=.{4}-)([A-Z][A-Z0-9]{1,3}) *-(?: (.*))?$"), first="PMID")
WEB_OF_SCIENCE = Dialect(
    column=2,
    line=re.compile(r"([A-Z][A-Z0-9])(?: (?! ?- )(.*))?$"),
    first="PT",
    last="ER",
    listed=("AU", "AF", "BA", "BE", "BF", "C1", "CR"),
)
ENDNOTE = Dialect(column=3, line=re.compile(r"(%\S)(?: (.*))?$"), first="%0", listed=("%K",))
