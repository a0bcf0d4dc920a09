"""HTML's kinds of elements, and boilerplate: the navigation, header and footer that a site repeats."""

import re
from collections import Counter
from collections.abc import Iterator

HIDDEN_ELEMENTS = frozenset({"script", "style", "template", "noscript"})
# These may stand inside a word. Every other element separates words.
INLINE_ELEMENTS = frozenset(
    {"a", "abbr", "b", "bdi", "bdo", "big", "cite", "code", "del", "dfn", "em", "font", "i", "ins", "kbd"}
    | {"mark", "q", "s", "samp", "small", "span", "strong", "sub", "sup", "time", "tt", "u", "var", "wbr"}
)
# Comments and scripts are matched too, so that the tags inside them are passed over.
_TAG = re.compile(
    r"<!--.*?(?:-->|\Z)|<(?P<raw>script|style)\b.*?(?:</(?P=raw)|\Z)"
    r"|<(?P<end>/?)(?P<name>nav|header|footer|aside|main|article|section|blockquote|div|ul)"
    r"(?P<attributes>\s[^<>]*+)?>",
    re.I | re.S,
)
_NAMING_ATTRIBUTES = re.compile(r"""\s(role|id|class)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|(\S++))""")
_NAVIGATION = frozenset({"nav", "navigation", "navbar", "breadcrumb", "breadcrumbs"})
# Inside an article these hold its own heading, notes or source. Outside one they belong to the site.
_SITE_HEADERS = frozenset({"header", "banner", "masthead", "site-header"})
_SITE_PARTS = _SITE_HEADERS | {"footer", "contentinfo", "site-footer", "aside", "sidebar"}
_CONTENT = ("main", "article", "blockquote")
_DOCUMENT_START = re.compile(r"\s*+(?:<\?xml[^>]*+>\s*+)?<(?:!doctype\s+html|html)\b", re.I)
_HAS_TEXT = re.compile(r"(?:^|>)[^<>\w]*+\w")


def is_html_document(text: str) -> bool:
    """Whether a text is a whole page of HTML, and not only a piece of one."""
    return _DOCUMENT_START.match(text) is not None


def without_boilerplate(html: str) -> str:
    """Return the HTML of the content. If that would have no text, all of it counts as content."""
    elements = sorted(_elements(html))
    mains = [(start, end) for start, end, is_main in elements if is_main and is_html_document(html)]
    first, last = (mains[0][0], max(end for _, end in mains)) if mains else (0, len(html))
    for start, end in dict.fromkeys([(first, last), (0, len(html))]):
        pieces, done = [], start
        for opens, closes, is_main in elements:
            if not is_main and done <= opens < end:
                pieces.append(html[done:opens])
                done = closes
        if _HAS_TEXT.search(content := "<br>".join([*pieces, html[done:end]])):
            return content
    return html


def _elements(html: str) -> Iterator[tuple[int, int, bool]]:
    """Yield the start and end of each piece of boilerplate and each main element, and which it is."""
    stack: list[tuple[str, int, str]] = []
    open_names, open_kinds, last_main = Counter[str](), Counter[str](), -1
    for tag in _TAG.finditer(html):
        name = (tag["name"] or "").lower()
        if name and not tag["end"]:
            stack.append((name, tag.start(), kind := _kind(name, tag["attributes"] or "", open_kinds)))
            open_names[name] += 1
            open_kinds[kind] += 1
            last_main = tag.start() if kind in ("main", "article") else last_main
        while tag["end"] and open_names[name]:
            inner, start, kind = stack.pop()
            open_names[inner] -= 1
            open_kinds[kind] -= 1
            if inner == name:  # An element that was never closed is left alone.
                # So is a wrapper with a class such as sidebar, if the content turned out to be inside it.
                if kind == "main" or (kind == "boilerplate" and last_main < start):
                    yield start, tag.end(), kind == "main"
                break


def _kind(name: str, attributes: str, open_kinds: Counter[str]) -> str:
    naming = {key: "".join(values) for key, *values in _NAMING_ATTRIBUTES.findall(attributes.lower())}
    if "main" in (name, naming.get("role")):
        return "main"
    names = {name} if name in _CONTENT else {name, *" ".join(naming.values()).split()}
    in_content = any(open_kinds[kind] for kind in _CONTENT) or (name == "header" and open_kinds["section"])
    return "boilerplate" if names & _NAVIGATION or (names & _SITE_PARTS and not in_content) else name
