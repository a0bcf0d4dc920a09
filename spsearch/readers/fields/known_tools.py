"""The exports of well-known tools, recognised by their fields, and where each keeps its text and its id."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from spsearch.model.documents import Document
from spsearch.readers.fields.names import fold, has_field


@dataclass(frozen=True, slots=True)
class Tool:
    name: str
    title: str
    body: str
    id: str | None = None
    telltale_fields: tuple[str, ...] = ()
    """The export has the title, and one of these fields."""
    needs_body: bool = False
    """Whether it must have the body too, since the other fields are too common to go by."""

    def text_fields(self, sample: Sequence[Document]) -> tuple[str, ...]:
        # References and nested replies leave out an empty body, so the first one may come after the sample.
        if self is REFERENCES or "." in self.body:
            return self.title, self.body
        return tuple(f for f in (self.title, self.body) if f and any(has_field(d, f) for d in sample))

    def renames(self, text_fields: Sequence[str]) -> dict[str, str]:
        """Map the title and body to text fields that mean the same, such as Jira's Summary to title."""
        found = {}
        for own, kind in (self.title, _TITLES), (self.body, _BODIES):
            wanted = [name for name in text_fields if fold(name) in kind]
            if len(wanted) == 1 and fold(wanted[0]) != fold(own):
                found[own] = wanted[0]
        return found

    def adapt(self, record: Document, renames: dict[str, str]) -> Document:
        # Scopus writes this for an empty abstract. It would make all such papers alike.
        if self.id and record.get(self.body) == "[No abstract available]":
            record[self.body] = ""
        return {renames.get(name, name): value for name, value in record.items()} if renames else record


REFERENCES = Tool("references", "title", "abstract")
WEB_OF_SCIENCE = Tool("Web of Science", "TI", "AB", "UT", ("UT", "PT"))
_TOOLS = (
    WEB_OF_SCIENCE,
    Tool("Web of Science", "Article Title", "Abstract", "UT (Unique WOS ID)", ("UT (Unique WOS ID)",)),
    Tool("Scopus", "Title", "Abstract", "EID", ("EID", "Source title", "Author(s) ID")),
    Tool("PubMed", "Title", "Abstract", "PMID", ("PMID",)),
    Tool("Zotero", "Title", "Abstract Note", "Key", ("Abstract Note",)),
    Tool("Jira", "Summary", "Description", "Issue key", ("Issue key",)),
    Tool("Jira", "fields.summary", "fields.description", "key", ("key",)),
    Tool("GitHub", "title", "body", "number", ("number",), needs_body=True),
    Tool("GitHub", "title", "bodyText", "number", ("number",), needs_body=True),
    Tool("GitHub", "title", "bodyHTML", "number", ("number",), needs_body=True),
    Tool("GitLab", "title", "description", "iid", ("iid",)),
)

_JIRA_KEY = re.compile(r"[A-Z][A-Z0-9_]+-\d+")
# Jira names its columns in the user's language.
_SUMMARIES = """summary resumen zusammenfassung résumé resumo riepilogo samenvatting podsumowanie
sammanfattning sammendrag resumé yhteenveto souhrn összefoglalás özet тема резюме 要約 概要 摘要 요약"""
_DESCRIPTIONS = """description descripción beschreibung descrição descrizione beschrijving omschrijving opis
beskrivning beskrivelse kuvaus popis leírás açıklama описание 説明 描述 설명"""
_TITLES = frozenset([*_SUMMARIES.split(), *(fold(tool.title) for tool in _TOOLS)])
_BODIES = frozenset([*_DESCRIPTIONS.split(), *(fold(tool.body) for tool in _TOOLS)])


def recognise(sample: Sequence[Document]) -> Tool | None:
    """Return the tool that wrote these records, with the names spelled as they have them."""
    names = {fold(name): name for document in sample for name in document}
    for tool in _TOOLS:
        if tool.needs_body and fold(tool.body) not in names:
            continue
        has_telltale = any(fold(name) in names for name in tool.telltale_fields)
        if has_telltale and any(has_field(document, tool.title) for document in sample):
            title, body = (names.get(fold(name), name) for name in (tool.title, tool.body))
            return Tool(tool.name, title, body, names.get(fold(tool.id or "")))
    return _translated_jira(sample, names)


def _translated_jira(sample: Sequence[Document], names: dict[str, str]) -> Tool | None:
    """Recognise Jira in any language by its column of issue keys, which a column of numbers follows."""
    columns = list(sample[0]) if sample else []
    for key, number in pairwise(columns):
        pairs = ((str(document.get(key)), str(document.get(number))) for document in sample)
        if all(_JIRA_KEY.fullmatch(first) and second.isdigit() for first, second in pairs):
            if len({document[key] for document in sample}) < len(sample):
                continue
            title = next((names[name] for name in _SUMMARIES.split() if name in names), "")
            body = next((names[name] for name in _DESCRIPTIONS.split() if name in names), "")
            return Tool("Jira", title, body, key) if title or body else None
    return None
