"""How a document is shown: its title, the rest of its text, and its short fields."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from spsearch.analysis.markup import visible_text
from spsearch.model.documents import Document, texts_of, values_at
from spsearch.model.where import as_text, filterable_values
from spsearch.model.wording import snippet

# The names that articles, news, mail, Jira and catalogues give a title, with the most reliable first.
_TITLE_FIELDS = ("title", "headline", "subject", "name", "summary")
_LONGEST_TITLE = 160  # Characters. Three lines of a column.
_SHORT_LINE = re.compile(rf"[^\n]{{0,{_LONGEST_TITLE}}}(?:\n|$)")
_SENTENCE = re.compile(rf"[^\n]{{20,{_LONGEST_TITLE}}}?[.!?。](?:\s|(?<=。))")
_BEFORE_TITLE = re.compile(r"^[\s=-]*\n(?:#+ )?|^\s*#+ ")  # A horizontal rule, or a heading's #.
_FRONT_MATTER_OR_TREE = ("---", "+++", '{"')
_HTML = re.compile(r"</(?:p|div|li|td|html)>", re.IGNORECASE)
_BLANK_LINES = re.compile(r"\n\s+")
# These match a line break inside a sentence. A title may also end without a full stop, so the first
# pattern, which is used on titles, requires the next line to start in lower case.
_WRAP_IN_TITLE = re.compile(r"\n(?<=[^\n]{50}\n)(?=[a-z])")
_WRAP = re.compile(r"\n(?<=[^\n]{50}\n)(?:(?=[a-z])|(?<=[a-z,]\n)(?=[A-Z(]))")
_MOST_VALUES, _LONGEST_VALUE = 8, 60  # They fit on two lines under the example.


@dataclass(frozen=True, slots=True)
class Display:
    text_fields: Sequence[str]
    id_field: str = "id"
    title_field: str | None = None

    def title(self, document: Document) -> str:
        """Empty if the document has neither a title nor any text."""
        _, title = self._title_from_field(document)
        return title or split_title(self._text(document).lstrip()[: 2 * _LONGEST_TITLE])[0]

    def title_and_text(self, document: Document) -> tuple[str, str]:
        field, title = self._title_from_field(document)
        if not title:
            return split_title(self._text(document))
        return title, _unwrapped(self._text(document, skipped=field))

    def original(self, document: Document) -> str | None:
        """The text as it is stored, if `title_and_text` took markup out of it."""
        texts = [text for text in self._texts(document) if isinstance(text, str)]
        return "\n\n".join(texts) if any(_readable(text) != text for text in texts) else None

    def fields(self, document: Document) -> list[tuple[str, str]]:
        """The first few values that one might filter on."""
        shown = [_stored_path(document, field) for field in self.text_fields]
        shown += [self.id_field, self._title_from_field(document)[0] or ""]
        values = ((path, as_text(value)) for path, value in filterable_values(document, shown))
        short = ((path, text) for path, text in values if 0 < len(text) <= _LONGEST_VALUE)
        return list(islice(short, _MOST_VALUES))

    def _title_from_field(self, document: Document) -> tuple[str | None, str]:
        if self.title_field is not None:
            fields = [self.title_field]
        else:
            named = {path.rpartition(".")[2].lower(): path for path in (*self.text_fields, *document)}
            fields = [named[name] for name in _TITLE_FIELDS if name in named]
        for field in fields:
            values = [str(v) for v in texts_of(document, [field]) if not isinstance(v, Mapping)]
            if title := " ".join(values).strip():
                # A title that is shortened here also stays in the text, where it can be read whole.
                return field if len(title) <= _LONGEST_TITLE else None, snippet(title, _LONGEST_TITLE)
        return None, ""

    def _text(self, document: Document, skipped: str | None = None) -> str:
        return "\n\n".join(map(_readable, self._texts(document, skipped)))

    def _texts(self, document: Document, skipped: str | None = None) -> Sequence[object]:
        """The text fields' values. If they hold none, as when `copy_to` fills them, any long strings."""
        paths = dict.fromkeys(_stored_path(document, field) for field in self.text_fields)
        texts = texts_of(document, [path for path in paths if path != skipped])
        if not texts:
            values = filterable_values(document, [skipped or "", self.id_field])
            texts = [value for _, value in values if isinstance(value, str) and len(value) > _LONGEST_VALUE]
        return texts


def split_title(text: str) -> tuple[str, str]:
    """Take a text's first line as its title, or its first sentence if the line is long."""
    text = _WRAP_IN_TITLE.sub(" ", _BEFORE_TITLE.sub("", text, 1).strip())
    if found := _SHORT_LINE.match(text) or _SENTENCE.match(text):
        return " ".join(found[0].split()), _unwrapped(text[found.end() :])
    return snippet(text, _LONGEST_TITLE // 2), _unwrapped(text)


def _stored_path(document: Document, field: str) -> str:
    """The text of a sub-field, such as `body.english`, is stored under its parent."""
    parent = field.rpartition(".")[0]
    return parent if parent and isinstance(next(values_at(document, parent), None), str) else field


def _readable(value: object) -> str:
    """A text that is written in markup is cut down to its words. One that only mentions a tag keeps it."""
    text = " ".join(value) if isinstance(value, Mapping) else str(value)
    if text.startswith(_FRONT_MATTER_OR_TREE) or _HTML.search(text):
        return _BLANK_LINES.sub("\n\n", visible_text(text)).strip() or text
    return text


def _unwrapped(text: str) -> str:
    return _WRAP.sub(" ", text.strip())
