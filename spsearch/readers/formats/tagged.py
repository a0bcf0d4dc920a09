"""References with a tag at the start of each line: RIS, PubMed, Web of Science and EndNote.

One small parser streams all four. rispy, the library for two of them, holds the whole file, and silently
drops repeated abstracts and a last record that is cut short.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source

_ALWAYS_LISTS = ("authors", "keywords")
_YEAR = re.compile(r"\d{4}")


@dataclass(frozen=True, slots=True)
class Dialect:
    line: re.Pattern[str]
    """A tag and its value. Any other line continues the one before it."""
    first: str
    last: str | None
    names: Mapping[str, str]
    """Each common field, and the tags that may hold it, best first. Other tags keep their names."""
    listed: frozenset[str] = frozenset()
    """The tags under which each line is a value of its own."""

    def starts(self, head: str) -> bool:
        """Whether a record starts near the top. Some databases write a few lines of their own first."""
        tags = [self.line.match(line) for line in head[:4096].split("\n") if line.strip()]
        return any(
            tag and tag[1] == self.first and all(tags[at + 1 : at + 2] or [None])
            for at, tag in enumerate(tags[:12])
        )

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
                if match and match[1] in self.names["title"].split():
                    yield (
                        number,
                        InputError(f"The reference does not start with {self.first}. Add that line."),
                    )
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
                source.settings.notify(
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
        for name, holders in self.names.items():
            if held := next((tag for tag in holders.split() if tag in tags), None):
                asked = held in (settings.id_field, *settings.text_fields)
                fields[name] = tags[held] if asked else tags.pop(held)
        if year := _YEAR.search(fields.get("date", [""])[0]):
            fields["year"] = [year[0]]
        if dois := [
            value[:-6] for tag in ("AID", "LID") for value in tags.get(tag, ()) if value.endswith(" [doi]")
        ]:
            fields["doi"] = dois[:1]
        if "id" in fields:
            fields["id"] = fields["id"][:1]
        named = (fields | tags).items()
        return {name: values if values[1:] or name in _ALWAYS_LISTS else values[0] for name, values in named}


def _names(
    id: str, title: str, abstract: str, authors: str, date: str, journal: str, **more: str
) -> dict[str, str]:
    return {
        "id": id,
        "title": title,
        "abstract": abstract,
        "authors": authors,
        "date": date,
        "journal": journal,
    } | more


RIS = Dialect(
    re.compile(r"([A-Z][A-Z0-9]) {1,2}-(?:\s(.*))?$"),
    "TY",
    "ER",
    _names(
        "ID", "TI T1 CT BT", "AB N2", "AU A1", "PY Y1 DA", "JF JO T2 JA", keywords="KW", doi="DO", type="TY"
    ),
    frozenset({"KW", "AU", "A1", "UR"}),
)
PUBMED = Dialect(
    re.compile(r"(?=.{4}-)([A-Z][A-Z0-9]{1,3}) *-(?: (.*))?$"),
    "PMID",
    None,
    _names("PMID", "TI BTI TT", "AB OAB", "AU", "DP", "JT TA", keywords="OT", mesh="MH", type="PT"),
)
WEB_OF_SCIENCE = Dialect(
    re.compile(r"([A-Z][A-Z0-9])(?: (?! ?- )(.*))?$"),
    "PT",
    "ER",
    _names("UT", "TI", "AB", "AU", "PY", "SO", keywords="DE", keywords_plus="ID", doi="DI", type="DT"),
    frozenset({"AU", "AF", "BA", "BE", "BF", "C1", "CR"}),
)
ENDNOTE = Dialect(
    re.compile(r"(%\S)(?: (.*))?$"),
    "%0",
    None,
    _names("%F", "%T", "%X", "%A", "%D", "%J %B", keywords="%K", doi="%R", type="%0"),
    frozenset({"%K"}),
)
