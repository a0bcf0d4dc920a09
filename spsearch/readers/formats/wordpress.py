"""The XML that WordPress writes under Tools, Export. Each post or page is a document."""

import html
import re
from collections.abc import Iterator
from xml.parsers import expat

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DEPTH, MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.fields.names import body_field
from spsearch.readers.formats.pages import without_huge_entities

_FIELDS = {
    "wp:post_id": "id",
    "title": "title",
    "content:encoded": "text",
    "excerpt:encoded": "excerpt",
    "link": "url",
    "wp:post_name": "slug",
    "wp:post_date": "date",
    "dc:creator": "author",
    "wp:status": "status",
    "wp:post_type": "type",
}
_TAXONOMIES = {"category": "categories", "post_tag": "tags"}
# WordPress and its plugins keep much besides posts in the same table.
_OTHER_POST_TYPES = re.compile(
    r"attachment|nav_menu_item|revision|custom_css|customize_changeset|oembed_cache|wp_.*|acf-.*"
)
_DISCARDED = ("trash", "auto-draft")
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # WordPress exports these all the same.
_ITEM_DEPTH = 3  # rss, channel, item.
_OVERHEAD = 50  # Bytes that Python needs for each piece of text.
_LONGEST_TAG = 2**20  # Bytes. The parser holds a tag or a comment whole, but streams text.


def starts_wordpress(head: str) -> bool:
    return head.lstrip().startswith("<") and "<rss" in head and "://wordpress.org/export/" in head


def wordpress(source: Source) -> Iterator[Entry]:
    body = body_field(source.settings.text_fields) or "text"
    source.usual_text_fields = ("title", body)
    for line, post in _ItemParser().parse(source):
        if isinstance(post, InputError):
            yield line, post
        elif not _OTHER_POST_TYPES.fullmatch(post.get("type", "")) and post.get("status") not in _DISCARDED:
            if post.get("status", "publish") != "publish" and not source.settings.where:
                source.notify(
                    f"{source.name} has unpublished posts. To leave them out, pass --where status=publish."
                )
            post[body] = post.pop("text", "")
            yield line, post


class _ItemParser:
    def __init__(self) -> None:
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._data, self._refuse_doctype
        self._finished: list[Entry] = []
        self._item: Document | None = None
        self._field: str | None = None
        self._pieces: list[str] = []
        self._depth = self._line = self._size = 0

    def parse(self, source: Source) -> Iterator[Entry]:
        fed = 0
        try:
            for chunk in source.text():
                encoded = _NOT_XML.sub(" ", chunk if fed else chunk.lstrip()).encode(errors="surrogatepass")
                self._parser.Parse(encoded)
                if (fed := fed + len(encoded)) - self._parser.CurrentByteIndex > _LONGEST_TAG:
                    raise expat.ExpatError(f"a tag or comment is longer than {_LONGEST_TAG >> 20} MiB")
                yield from self._finished
                self._finished.clear()
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            yield from self._finished
            raise InputError(
                f"{source.at(self._parser.CurrentLineNumber)}: The XML is damaged or cut short "
                f"({str(error).partition(':')[0]}). Correct it, or export it again."
            ) from None
        yield from self._finished

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise expat.ExpatError(f"it is nested more than {MAX_DEPTH} levels deep")
        if self._depth == _ITEM_DEPTH and name == "item":
            self._item, self._line, self._size = {}, self._parser.CurrentLineNumber, 0
        elif self._depth == _ITEM_DEPTH + 1 and self._item is not None:
            is_term = name == "category"
            self._field = _TAXONOMIES.get(attributes.get("domain", "")) if is_term else _FIELDS.get(name)

    def _data(self, data: str) -> None:
        if self._field:
            self._size += len(data) + _OVERHEAD
            if self._size <= MAX_DOCUMENT_BYTES:
                self._pieces.append(data)

    def _end(self, _: str) -> None:
        self._depth -= 1
        if self._item is None:
            return
        if self._depth == _ITEM_DEPTH and self._field:
            value = "".join(self._pieces).strip()
            is_list = self._field in _TAXONOMIES.values()
            text = html.unescape(without_huge_entities(value)) if is_list or self._field == "title" else value
            if value and is_list:
                self._item.setdefault(self._field, []).append(text)
            elif value:
                self._item[self._field] = text
            self._field, self._pieces = None, []
        elif self._depth < _ITEM_DEPTH:
            fits = self._size <= MAX_DOCUMENT_BYTES
            self._finished.append((self._line, self._item if fits else InputError(TOO_LARGE)))
            self._item = None

    def _refuse_doctype(self, *_: object) -> None:
        """Its entities could expand to gigabytes, and WordPress never writes one."""
        raise expat.ExpatError("it has a DOCTYPE")
