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
    marks: tuple[str, ...] = ()
    """The export has the title, and one of these fields."""
    needs_body: bool = False
    """Whether those are too common to go by alone."""

    @property
    def is_sparse(self) -> bool:
        """Whether a record may lack the body that a later one has."""
        return self is REFERENCES or "." in self.body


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
    *(
        Tool("GitHub", "title", body, "number", ("number",), True)
        for body in ("body", "bodyText", "bodyHTML")
    ),
    Tool("GitLab", "title", "description", "iid", ("iid",)),
)
NO_ABSTRACT = "[No abstract available]"
"""What Scopus writes for an empty one. It would make all such papers alike."""

_JIRA_KEY = re.compile(r"[A-Z][A-Z0-9_]+-\d+")
# Jira names its columns in the user's language.
_SUMMARIES = (
    "summary resumen zusammenfassung résumé resumo riepilogo samenvatting podsumowanie sammanfattning"
)
_SUMMARIES += " sammendrag resumé yhteenveto souhrn összefoglalás özet тема резюме 要約 概要 摘要 요약"
_DESCRIPTIONS = "description descripción beschreibung descrição descrizione beschrijving omschrijving opis"
_DESCRIPTIONS += " beskrivning beskrivelse kuvaus popis leírás açıklama описание 説明 描述 설명"
_TITLES = frozenset([*_SUMMARIES.split(), *(fold(tool.title) for tool in _TOOLS)])
_BODIES = frozenset([*_DESCRIPTIONS.split(), *(fold(tool.body) for tool in _TOOLS)])


def recognise(sample: Sequence[Document]) -> Tool | None:
    """Return the tool that wrote these records, with the names spelled as they have them."""
    names = {fold(name): name for document in sample for name in document}
    for tool in _TOOLS:
        if tool.needs_body and fold(tool.body) not in names:
            continue
        if any(fold(mark) in names for mark in tool.marks) and any(has_field(d, tool.title) for d in sample):
            title, body = (names.get(fold(name), name) for name in (tool.title, tool.body))
            return Tool(tool.name, title, body, names.get(fold(tool.id or "")))
    return _translated_jira(sample, names)


def renames(tool: Tool, text_fields: Sequence[str]) -> dict[str, str]:
    """Return the names that a tool's title and body need, to be counted with those of another tool."""
    found = {}
    for own, kind in (tool.title, _TITLES), (tool.body, _BODIES):
        wanted = [name for name in text_fields if fold(name) in kind]
        if len(wanted) == 1 and fold(wanted[0]) != fold(own):
            found[own] = wanted[0]
    return found


def _translated_jira(sample: Sequence[Document], names: dict[str, str]) -> Tool | None:
    """In every language, the column of keys is followed by one of numbers."""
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
