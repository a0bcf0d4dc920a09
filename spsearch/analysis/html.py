"""HTML inside a text. Code has angle brackets too, so only what is evidently a tag is removed."""

import re
from html import unescape
from html.entities import html5

from spsearch.model.html import HIDDEN_ELEMENTS, INLINE_ELEMENTS, without_boilerplate

_INLINE = INLINE_ELEMENTS | {"strike", "inf"}
_BLOCKS = """
address area article aside audio base blockquote body br button canvas caption center col colgroup dd
details dialog div dl dt embed fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hr html
iframe img input label legend li link main map meta nav noscript object ol optgroup option p param picture
pre rp rt ruby script section select source style summary svg table tbody td template textarea tfoot th
thead title tr track ul video
"""
_ELEMENTS = _INLINE | frozenset(_BLOCKS.split())
_NEED_NO_END = frozenset({"br", "hr", "p", "li", "wbr"})
_HIDDEN = HIDDEN_ELEMENTS | {"svg"}
# The elements of Word, Confluence, Crossref and Evernote.
_VENDOR_PREFIXES = ("o:", "v:", "w:", "ac:", "ri:", "jats:", "mml:", "en-")

# A value may have a few brackets in it. With no limit, a quote that is never closed takes quadratic time.
_VALUE = r"""(?:"(?:[^"<]*+<){0,8}+[^"<]*+"|'[^'<]*+'|[^\s"'<>]++)"""
_ATTRIBUTE = rf"[A-Za-z_:@][\w:.-]*+(?:\s*+=\s*+{_VALUE})?+"
_CONDITION = re.compile(r"\s(?:and|or)\s[^\"']*+$", re.I)  # As in `x<i and j=2 or k>3`.
_ESCAPED = re.compile(r"\s*+&lt;(p|div|h[1-6]|ul|ol|table|span|strong|a)(?:&gt;|\s)")
_ATTRIBUTES = rf"""(?:(?:\s++|(?<=["'])){_ATTRIBUTE})*+\s*+/?"""
_TAG = re.compile(rf"<(?P<end>/?)(?P<name>[A-Za-z][\w:-]*+)(?P<attributes>{_ATTRIBUTES})>")
_DECLARATION = re.compile(r"<!doctype\s[^<>]*+>|<\?xml[\s:][^<>]*+>|<!\[(?:end)?if[^<>]*+>|<!\[CDATA\[", re.I)
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|([A-Za-z][A-Za-z0-9]{1,31}));")


def without_tags(text: str, *, keep_boilerplate: bool) -> str:
    if "<!" in text or "<?" in text:
        text = _DECLARATION.sub(" ", _without_comments(text))
    tags = list(_TAG.finditer(text))
    last_end = {tag["name"]: tag.start() for tag in tags if tag["end"]}
    known = sum(map(_is_element, last_end))
    if len(last_end) > 2 * known:  # XML, such as a build file in a bug report. Its names are words.
        return text
    if not keep_boilerplate and (content := without_boilerplate(text)) != text:
        return without_tags(content, keep_boilerplate=True)
    pieces, done = [], 0
    hidden: str | None = None
    for tag in tags:
        name, is_closed = tag["name"], last_end.get(tag["name"], -1) >= tag.start()
        if hidden:
            done = tag.end()
            if tag["end"] and name == hidden:
                hidden = None
        elif _is_markup(tag, is_closed, among_html=known > 0):
            pieces += [text[done : tag.start()], "" if name.lower() in _INLINE else "\n"]
            done = tag.end()
            opens = not tag["end"] and not tag["attributes"].endswith("/")
            if opens and is_closed and name.lower() in _HIDDEN:
                hidden = name
    return "".join([*pieces, text[done:]])


def unescaped(text: str) -> str:
    """Feeds and some APIs escape a whole field of HTML once more."""
    found = _ESCAPED.match(text)
    is_escaped = (
        found and "<" not in text and f"&lt;/{found[1]}&gt;" in text and text.rstrip().endswith("&gt;")
    )
    return without_entities(text) if is_escaped else text


def without_entities(text: str) -> str:
    """Decode only complete entities, so that `a&copy=1` and `f(&params);` stay as they are."""
    return _ENTITY.sub(
        lambda found: html5.get(f"{found[1]};", found[0]) if found[1] else unescape(found[0]), text
    )


def _is_element(name: str) -> bool:
    """`List<Object>` names a type. An element is written in one case."""
    return (name if not name.isupper() else name.lower()) in _ELEMENTS or name.startswith(_VENDOR_PREFIXES)


def _is_markup(tag: re.Match[str], is_closed: bool, *, among_html: bool) -> bool:
    name, attributes = tag["name"], tag["attributes"]
    has_values = "=" in attributes or attributes.endswith("/")
    if not _is_element(name):
        return among_html and ("-" in name or ":" in name) and (is_closed or has_values)
    if not is_closed and _CONDITION.match(attributes):
        return False
    if is_closed or has_values:
        return True
    after_a_name = tag.string[tag.start() - 1 : tag.start()].isalnum()
    return name.lower() in _NEED_NO_END and not attributes.strip() and not (name == "P" and after_a_name)


def _without_comments(text: str) -> str:
    pieces, done = [], 0
    while (start := text.find("<!--", done)) >= 0 and (end := text.find("-->", start)) >= 0:
        pieces.append(text[done:start])
        done = end + 3
    return " ".join([*pieces, text[done:]])
